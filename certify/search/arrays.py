"""Polynomials as arrays of exponents and floats."""

from functools import cache
from itertools import compress
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from certify.algebra.numbers import to_float
from certify.algebra.polynomials import Poly

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Sparse: TypeAlias = Any  # scipy ships no types


class Terms(NamedTuple):
    exponents: Integers
    coefficients: Floats


def as_terms(*polynomials: Poly) -> Terms:
    """The terms of polynomials of one ring, one after the other."""
    width = polynomials[0].context().nvars()
    rows, columns, powers, coefficients = [], [], [], list[float]()
    for polynomial in polynomials:
        used = list(compress(range(width), polynomial.degrees()))
        for row, monomial in enumerate(polynomial.monoms(), len(coefficients)):
            for i in used:
                if monomial[i]:
                    rows.append(row)
                    columns.append(i)
                    powers.append(int(monomial[i]))
        coefficients += map(to_float, polynomial.coeffs())
    exponents = np.zeros((len(coefficients), width), np.int64)
    exponents[rows, columns] = powers
    return Terms(exponents, np.array(coefficients))


def keys_of(exponents: Integers) -> Integers:
    """A hash of each monomial that adds under multiplication. A collision could only make the search fail."""
    return exponents @ _weights(exponents.shape[1])


@cache
def _weights(count: int) -> Integers:
    return np.random.default_rng(0).integers(-(2**63), 2**63 - 1, count)


@cache
def triangle(size: int) -> tuple[Integers, Integers, Floats]:
    """Rows, columns and weights that pack a symmetric matrix into a vector with the same inner product."""
    rows, columns = np.triu_indices(size)
    return rows, columns, np.where(rows == columns, 1.0, np.sqrt(2))


def unpack(vector: Floats, size: int) -> Floats:
    rows, columns, weights = triangle(size)
    matrix = np.empty((size, size))
    matrix[rows, columns] = matrix[columns, rows] = vector / weights
    return matrix
