"""Small operations on exact polynomials, which python-flint provides."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations_with_replacement
from typing import TypeAlias

from flint import fmpq, fmpq_mpoly

from certify.algebra.numbers import decimal_text

Poly: TypeAlias = fmpq_mpoly
Point: TypeAlias = Mapping[str, fmpq]


def variables_of(*polynomials: Poly) -> set[str]:
    return {
        name
        for polynomial in polynomials
        for name, degree in zip(polynomial.context().names(), polynomial.degrees(), strict=True)
        if degree > 0
    }


def terms_of(polynomial: Poly) -> list[tuple[dict[str, int], fmpq]]:
    """Each term as its powers by variable, and its coefficient."""
    names = polynomial.context().names()
    return [
        ({name: int(power) for name, power in zip(names, monomial, strict=True) if power}, coefficient)
        for monomial, coefficient in zip(polynomial.monoms(), polynomial.coeffs(), strict=True)
    ]


def readable(polynomial: Poly) -> str:
    """The polynomial exactly, with decimals for the coefficients that have short ones."""
    return re.sub(r"\b[0-9]+/[0-9]+", lambda fraction: decimal_text(fmpq(fraction.group())), str(polynomial))


def constant_term(polynomial: Poly) -> fmpq:
    return polynomial[(0,) * polynomial.context().nvars()]


def value_at(polynomial: Poly, point: Point) -> fmpq:
    """The value at a point, at which the variables left out are 0."""
    return polynomial(*(point.get(name, 0) for name in polynomial.context().names()))


def at_zero(polynomial: Poly, names: Iterable[str]) -> Poly:
    return polynomial.subs(dict.fromkeys(variables_of(polynomial).intersection(names), 0))


def substitute(polynomial: Poly, images: Mapping[str, Poly]) -> Poly:
    """Replace variables by polynomials of the same ring, all at once."""
    if variables_of(polynomial).isdisjoint(images):
        return polynomial
    context = polynomial.context()
    pairs = zip(context.names(), context.gens(), strict=True)
    return polynomial.compose(*(images.get(name, variable) for name, variable in pairs))


def monomials(variables: Sequence[Poly], low: int, high: int, one: Poly) -> list[Poly]:
    """Every product of `low` to `high` of the variables."""
    found = []
    for degree in range(low, high + 1):
        for factors in combinations_with_replacement(variables, degree):
            product = one
            for factor in factors:
                product = product * factor
            found.append(product)
    return found


def gram_form(basis: Sequence[Poly], gram: Sequence[Sequence[fmpq]]) -> Poly:
    """`basis' gram basis`, for a symmetric `gram` and a basis that is not empty."""
    zero = basis[0].context().constant(0)
    total = zero
    for i, row in enumerate(gram):
        before = sum((basis[j] * row[j] for j in range(i) if row[j]), zero)
        total = total + basis[i] * (2 * before + basis[i] * row[i])
    return total


def is_sum_of_even_monomials(polynomial: Poly) -> bool:
    """Whether each term is a positive multiple of a square, which makes the whole nonnegative."""
    return all(
        coefficient > 0 and all(power % 2 == 0 for power in powers.values())
        for powers, coefficient in terms_of(polynomial)
    )
