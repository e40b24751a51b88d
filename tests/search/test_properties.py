from fractions import Fraction

import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import certify

x, y, z = sympy.symbols("x y z")
MONOMIALS = [sympy.Integer(1), x, y, z, x**2, x * y, y**2, y * z, z**2, x * z]
quadratics = st.lists(st.integers(-9, 9), min_size=10, max_size=10).map(
    lambda weights: sum(w * m for w, m in zip(weights, MONOMIALS, strict=True))
)
sums_of_squares = st.lists(quadratics, min_size=1, max_size=4).map(lambda roots: sum(root**2 for root in roots))
points = st.tuples(*[st.fractions(-3, 3, max_denominator=7)] * 3)


def decide(polynomial):
    text = str(sympy.expand(polynomial))
    return certify.prove({"kind": "polynomial", "polynomial": text, "options": {"degree": 4}})


@settings(max_examples=20)
@given(sums_of_squares, st.integers(-12, 12), st.integers(-3, 3))
def test_a_sum_of_squares_with_a_margin_is_proved_in_any_units(squares, size, unit):
    polynomial = squares + sum(m**2 for m in MONOMIALS) / 1000
    report = decide(sympy.Integer(10) ** size * polynomial.subs(x, x * sympy.Integer(10) ** unit))
    assert report.verdict == "proved"
    assert certify.verify(report.certificate).valid


@settings(max_examples=15)
@given(st.lists(quadratics, min_size=4, max_size=5), points, st.integers(1, 30))
def test_a_planted_negative_point_is_never_proved(roots, point, depth):
    at = dict(zip((x, y, z), map(sympy.Rational, point), strict=True))
    polynomial = sum((root - root.subs(at)) ** 2 for root in roots) - sympy.Rational(1, 10**depth)
    report = decide(polynomial)
    assert report.verdict != "proved"
    if report.verdict == "refuted":
        found = {symbol: Fraction(report.counterexample.point.get(symbol.name, 0)) for symbol in at}
        assert polynomial.subs(found) < 0
