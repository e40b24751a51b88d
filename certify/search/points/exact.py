"""From a floating-point point to exact ones nearby, the simplest first."""

from collections.abc import Iterator, Sequence
from itertools import islice, product

import numpy as np
from flint import fmpq

from certify.algebra.numbers import from_float, nearest_fraction, shorten, to_float
from certify.algebra.polynomials import Poly, constant_term, value_at, variables_of
from certify.search.arrays import Floats
from certify.search.decomposition import gram_of_quadratic

ExactPoint = dict[str, fmpq]


def nearby_points(names: Sequence[str], point: Floats, equalities: Sequence[Poly] = ()) -> Iterator[ExactPoint]:
    """Some are moved onto the equalities, where a rational way to do so is found."""
    values, seen = point.tolist(), []
    roundings = [[nearest_fraction(value, largest) for value in values] for largest in (1, 12, 1000)]
    roundings += [[shorten(value, digits) for value in values] for digits in (2, 4, 7, 11, 17)]
    for rounded in roundings:
        if rounded not in seen:
            seen.append(rounded)
            yield _onto(dict(zip(names, rounded, strict=True)), equalities)


def _onto(point: ExactPoint, equalities: Sequence[Poly]) -> ExactPoint:
    settled: set[str] = set()
    for equality in equalities:
        movable = sorted(variables_of(equality) - settled)
        settled.update(movable)
        if value_at(equality, point) and movable:
            restricted = equality.subs({name: value for name, value in point.items() if name not in movable})
            point = point | (_along_an_axis(restricted, point, movable) or _along_a_chord(restricted, point, movable))
    return point


def _along_an_axis(equality: Poly, point: ExactPoint, movable: list[str]) -> ExactPoint:
    for name in movable:
        slope = equality.derivative(name)
        if slope.derivative(name).is_zero() and value_at(slope, point):
            return {name: point[name] - value_at(equality, point) / value_at(slope, point)}
    return {}


def _along_a_chord(equality: Poly, point: ExactPoint, movable: list[str]) -> ExactPoint:
    """A line through one rational point of a quadric meets it again in a rational point."""
    if equality.total_degree() != 2:
        return {}
    radius = nearest_fraction(abs(to_float(constant_term(equality) / equality.leading_coefficient())) ** 0.5, 1000)
    for values in islice(product([fmpq(0), radius, -radius, *map(fmpq, (1, -1, 2, -2))], repeat=len(movable)), 500):
        base = dict(zip(movable, values, strict=True))
        if value_at(equality, base) == 0:
            ahead = value_at(equality, point)
            behind = value_at(equality, {name: 2 * base[name] - point[name] for name in movable})
            if ahead + behind and abs((step := (behind - ahead) / (ahead + behind)) - 1) < 1:
                return {name: base[name] + step * (point[name] - base[name]) for name in movable}
    return {}


def newton_steps(polynomial: Poly, names: Sequence[str], point: Floats, count: int) -> Iterator[ExactPoint]:
    """Towards a stationary point, with an exact gradient, which sees dips that floats cannot."""
    exact = dict(zip(names, map(from_float, point.tolist()), strict=True))
    gradient = [polynomial.derivative(name) for name in names]
    for _ in range(count):
        hessian = np.array(
            [[to_float(value_at(entry.derivative(name), exact)) for name in names] for entry in gradient]
        )
        slope = np.array([to_float(value_at(entry, exact)) for entry in gradient])
        if np.abs(hessian).max() > 1e150 or np.abs(slope).max() > 1e150:
            return
        step = np.linalg.lstsq(hessian, slope)[0].clip(-1e150, 1e150)
        exact = {name: exact[name] - from_float(change) for name, change in zip(names, step.tolist(), strict=True)}
        yield exact


def negative_point(quadratic: Poly) -> ExactPoint | None:
    """Where a polynomial of degree at most 2 is negative, found by exact elimination; None if nowhere."""
    _, basis, gram = gram_of_quadratic(quadratic)
    if (direction := _negative_direction(gram)) is None:
        return None
    point = {str(entry): value for entry, value in zip(basis, direction, strict=True)}
    if constant := point.pop("1", None):
        return {name: value / constant for name, value in point.items()}
    size = max(map(abs, point.values()))
    short = {name: shorten(to_float(value / size), 4) for name, value in point.items()}
    point = short if value_at(quadratic, short) < 0 else point
    while value_at(quadratic, point) >= 0:  # Far enough out, the quadratic part wins.
        point = {name: 10 * value for name, value in point.items()}
    return point


def _negative_direction(gram: list[list[fmpq]]) -> list[fmpq] | None:
    if not gram:
        return None
    pivot, row, zeros = gram[0][0], gram[0][1:], [fmpq(0)] * (len(gram) - 1)
    if pivot < 0:
        return [fmpq(1), *zeros]
    if pivot == 0 and any(row):
        j = next(j for j, entry in enumerate(row) if entry)
        zeros[j] = fmpq(1)
        return [-(abs(gram[j + 1][j + 1]) + 1) / row[j], *zeros]
    ratios = [entry / (pivot or 1) for entry in row]
    rest = _negative_direction([[a - r * line[0] for a, r in zip(line[1:], ratios, strict=True)] for line in gram[1:]])
    return None if rest is None else [-sum((r * v for r, v in zip(ratios, rest, strict=True)), fmpq(0)), *rest]
