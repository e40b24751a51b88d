"""From a floating-point solution with some margin to an exact one."""

import math
from bisect import bisect_right

import numpy as np
from flint import fmpq, fmpq_mat
from scipy.sparse.linalg import lsqr

from certify.algebra.matrices import as_floats
from certify.algebra.polynomials import Poly, gram_form
from certify.search.arrays import Floats, Integers, as_terms, keys_of, triangle
from certify.search.decomposition import Decomposition, Multiple, Squares
from certify.search.equations import Equations
from certify.search.program import Solution
from certify.search.scaling import ScaledEquations, independent_columns
from certify.search.sdp import Iterate

_LEAST_MARGIN = 1e-13


def round_to_exact(iterate: Iterate) -> Solution | None:
    """Project onto the equations, round to short numbers, and repair the exact residual."""
    scaled, x = iterate.scaled, iterate.x
    residual = scaled.right - scaled.matrix @ x
    if np.linalg.norm(residual) > iterate.margin / 1000:
        x = x + lsqr(scaled.matrix, residual, atol=1e-10, btol=1e-10, iter_lim=500)[0]
    margin = min((np.linalg.eigvalsh(matrix)[0] for matrix in iterate.matrices(x)), default=1.0)
    if not margin > _LEAST_MARGIN:
        return None
    step = margin / (20 * max(scaled.equations.sizes, default=1))
    for grid in (step, step * 1e-5):
        exact = _ExactPoint(scaled.equations, _on_grid(scaled, x, grid))
        if exact.repair(scaled) and exact.has_margin():
            return exact.solution()
    return None


def _on_grid(scaled: ScaledEquations, x: Floats, grid: float) -> list[fmpq]:
    """Decimals for the unknowns, which people read, and binary fractions for the Gram entries."""
    equations, free = scaled.equations, scaled.equations.free_count
    values = []
    for value, unit in zip(x[:free].tolist(), scaled.units[:free].tolist(), strict=True):
        exponent = math.floor(math.log10(grid * unit or 1))
        values.append(round(value * unit / 10.0**exponent) * fmpq(10) ** exponent)
    weights = np.concatenate([np.zeros(0), *(triangle(size)[2] for size in equations.sizes)])
    shift = math.floor(math.log2(grid))
    wholes = np.rint(np.ldexp(x[free:] / weights, -shift)).tolist()
    exponents = (np.rint(np.log2(scaled.units[free:])).astype(int) + shift).tolist()
    steps = {exponent: fmpq(2) ** exponent for exponent in set(exponents)}
    return values + [steps[exponent] * int(whole) for whole, exponent in zip(wholes, exponents, strict=True)]


class _ExactPoint:
    """A value per column of the equations. Gram entries stand as they are, without the weights of packing."""

    def __init__(self, equations: Equations, values: list[fmpq]) -> None:
        self.equations, self.values = equations, values
        self.block_owners = [i for i, identity in enumerate(equations.identities) for _ in identity.blocks]
        # Per multiplier column: its identity, its equality and its monomial.
        self.free_terms = [
            (i, multiplier.equality.polynomial, identity.target.denominator.context().from_dict({tuple(monomial): 1}))
            for i, identity in enumerate(equations.identities)
            for multiplier in identity.multipliers
            for monomial in multiplier.monomials.tolist()
        ]
        self.residuals = [identity.target.polynomial.at(values) for identity in equations.identities]
        for column, (owner, equality, monomial) in enumerate(self.free_terms, equations.unknown_count):
            self.residuals[owner] -= equality * monomial * values[column]
        for index, (owner, block) in enumerate(zip(self.block_owners, equations.blocks, strict=True)):
            self.residuals[owner] -= block.factor.polynomial * gram_form(block.basis, self.gram(index))

    def gram(self, index: int) -> list[list[fmpq]]:
        size, (rows, columns, _) = self.equations.sizes[index], triangle(self.equations.sizes[index])
        positions = np.empty((size, size), np.int64)
        positions[rows, columns] = positions[columns, rows] = self.equations.starts[index] + np.arange(len(rows))
        return [[self.values[position] for position in row] for row in positions.tolist()]

    def column(self, column: int) -> dict[int, Poly]:
        """What one unit of this column adds to the right side of each identity."""
        equations = self.equations
        if column < equations.unknown_count:
            parts = (identity.target.polynomial.parts for identity in equations.identities)
            return {owner: -part[column] for owner, part in enumerate(parts) if column in part}
        if column < equations.free_count:
            owner, equality, monomial = self.free_terms[column - equations.unknown_count]
            return {owner: equality * monomial}
        index = bisect_right(equations.starts, column) - 1
        block, (rows, columns, _) = equations.blocks[index], triangle(equations.sizes[index])
        i, j = rows[column - equations.starts[index]], columns[column - equations.starts[index]]
        return {
            self.block_owners[index]: block.factor.polynomial * block.basis[i] * block.basis[j] * (1 if i == j else 2)
        }

    def by_row(self, polynomials: dict[int, Poly]) -> dict[int, fmpq]:
        found: dict[int, fmpq] = {}
        for owner, polynomial in polynomials.items():
            rows = np.searchsorted(self.equations.row_keys[owner], keys_of(as_terms(polynomial).exponents))
            found.update(zip((rows + self.equations.row_starts[owner]).tolist(), polynomial.coeffs(), strict=True))
        return found

    def repair(self, scaled: ScaledEquations) -> bool:
        """Tied rows need a linear solve. Each of the others is then met by the Gram entry of its own."""
        residual = self.by_row(dict(enumerate(self.residuals)))
        for rows, columns, dense in scaled.tied_groups:
            if any(row in residual for row in rows.tolist()):
                # Changing Gram entries in preference to unknowns keeps the witness short.
                preference = np.where(columns < self.equations.unknown_count, 1e-3, 1)
                if not self._solve(rows.tolist(), columns[independent_columns(dense * preference)], residual):
                    return False
        own = self.equations.own_columns.tolist()
        for row, value in residual.items():
            if value:
                if own[row] < 0 or len(term := next(iter(self.column(own[row]).values()))) != 1:
                    return False
                self.values[own[row]] += value / term.leading_coefficient()
        return True

    def _solve(self, rows: list[int], pivots: Integers, residual: dict[int, fmpq]) -> bool:
        columns = [self.by_row(self.column(column)) for column in pivots.tolist()]
        reduced, rank = fmpq_mat([[entries.get(row, 0) for entries in (*columns, residual)] for row in rows]).rref()
        for r in range(rank):
            lead = next(j for j in range(r, len(columns) + 1) if reduced[r, j])
            if lead == len(columns):
                return False
            change = reduced[r, len(columns)]
            self.values[pivots[lead]] += change
            for row, entry in columns[lead].items():
                residual[row] = residual.get(row, fmpq(0)) - change * entry
        return True

    def has_margin(self) -> bool:
        return all(
            np.linalg.eigvalsh(as_floats(self.gram(index)) / np.outer(block.scale, block.scale))[0] > _LEAST_MARGIN / 10
            for index, block in enumerate(self.equations.blocks)
        )

    def solution(self) -> Solution:
        equations, found = self.equations, []
        unknowns = self.values[: equations.unknown_count]
        for identity in equations.identities:
            found.append(Decomposition(identity.target.obligation.polynomial.at(unknowns), identity.target.denominator))
        frames = [identity.target.frame for identity in equations.identities]
        for index, (owner, block) in enumerate(zip(self.block_owners, equations.blocks, strict=True)):
            leave = frames[owner].leave
            found[owner].squares.append(
                Squares(leave(block.factor.polynomial), list(map(leave, block.basis)), self.gram(index))
            )
        sums: dict[tuple[int, int], Multiple] = {}
        for column, (owner, equality, monomial) in enumerate(self.free_terms, equations.unknown_count):
            before = sums.get((owner, id(equality)), Multiple(equality, 0 * monomial))
            sums[owner, id(equality)] = Multiple(equality, before.multiplier + monomial * self.values[column])
        for (owner, _), multiple in sums.items():
            found[owner].multiples.append(Multiple(*map(frames[owner].leave, multiple)))
        names = (identity.target.obligation.name for identity in equations.identities)
        return Solution(unknowns, dict(zip(names, found, strict=True)))
