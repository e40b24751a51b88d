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


def as_terms(polynomial: Poly) -> Terms:
    shape = (len(polynomial), polynomial.context().nvars())
    exponents = np.zeros(shape, np.int64)
    if not polynomial.is_constant():
        used = list(compress(range(shape[1]), polynomial.degrees()))
        exponents[:, used] = [[int(monomial[i]) for i in used] for monomial in polynomial.monoms()]
    return Terms(exponents, np.array([to_float(c) for c in polynomial.coeffs()]))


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
