from fractions import Fraction

import pytest
from flint import fmpq
from hypothesis import given
from hypothesis import strategies as st

from certify import InvalidInput, LimitExceeded
from certify.algebra.parser import parse_expression
from certify.algebra.polynomials import readable, value_at
from certify.algebra.ring import Ring

RING = Ring(["x", "y"])


def expand(text):
    return RING.expand(parse_expression(text), RING.variables)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("0.1 + 0.2", fmpq(3, 10)),
        ("1e-3*x", fmpq(2, 1000)),
        ("-x^2", -4),
        ("2^3^2", 512),
        ("x - y - 1", -2),
        ("x/4/y^0", fmpq(1, 2)),
        ("2^-1*x", 1),
        ("--x", 2),
        ("x*-y", -6),
        ("sqrt(9/4)*x", 3),
        ("(x + y)**2", 25),
    ],
)
def test_value_at_two_and_three(text, value):
    assert value_at(expand(text), {"x": fmpq(2), "y": fmpq(3)}) == value


@pytest.mark.parametrize(
    ("text", "code", "column"),
    [
        ("x +", "syntax_error", 4),
        ("(x + 1", "syntax_error", 7),
        ("x y", "syntax_error", 3),
        ("x $ 1", "syntax_error", 3),
        ("", "syntax_error", 1),
        ("__import__(x)", "unknown_function", 1),
        ("x^y", "unsupported_term", 2),
        ("1/(2 - 2)", "division_by_zero", 2),
        ("1/x", "unsupported_term", 2),
        ("1 + sin(x)", "unsupported_term", 5),
        ("x + z", "undeclared_name", 5),
    ],
)
def test_error_names_its_column(text, code, column):
    with pytest.raises(InvalidInput) as raised:
        expand(text)
    assert (raised.value.code, raised.value.column) == (code, column)


@pytest.mark.parametrize(
    "text",
    ["x^1000000000", "9^9^9^9", "1e999999999", "(" * 50_000, "(" + "+".join(f"x{i}" for i in range(60)) + ")^20"],
    ids=["degree", "tower", "exponent", "brackets", "terms"],
)
def test_oversized_text_is_refused_before_it_is_expanded(text):
    with pytest.raises(LimitExceeded):
        parse_expression(text)


terms = st.lists(st.tuples(st.fractions(max_denominator=10**6), st.integers(0, 5), st.integers(0, 5)), min_size=1)


@given(terms)
def test_output_reads_back_and_agrees_with_fractions(terms):
    polynomial = expand(" + ".join(f"({c})*x^{a}*y^{b}" for c, a, b in terms))
    assert expand(readable(polynomial)) == polynomial
    expected = sum(c * Fraction(2, 3) ** a * Fraction(-5) ** b for c, a, b in terms)
    assert value_at(polynomial, {"x": fmpq(2, 3), "y": fmpq(-5)}) == fmpq(expected.numerator, expected.denominator)
