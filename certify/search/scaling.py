"""Scaling, so that the solver sees numbers near 1 whatever the units of the problem."""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from certify.algebra.numbers import to_float
from certify.search.arrays import Floats, Integers, Sparse
from certify.search.equations import Equations
from certify.search.identity import Identity

_BOX_WEIGHT = 3.0
_RIDGE = 1e-5


def with_initial_scale(equations: Equations) -> Equations:
    """Guess each Gram diagonal from sizes of the variables that make the terms of every polynomial alike."""
    scales = [np.zeros(0)]
    for identity, (sizes, level) in zip(equations.identities, _fit(equations), strict=True):
        for block in identity.blocks:
            exponents, coefficients = block.factor.terms
            factor = np.max(exponents @ sizes + np.log(np.abs(coefficients)))
            scales.append(np.exp(np.clip((level - factor) / 2 - block.monomials @ sizes, -300, 300)))
    # The fit treats all terms alike, but it is the largest known one that sets the size of a solution.
    equations = equations.with_scale(np.concatenate(scales))
    scale = equations.scale * np.sqrt(np.abs(ScaledEquations(equations).right).max(initial=0) or 1)

    # A diagonal entry that is alone in its row is known.
    rows, (first, second) = equations.matrix.tocsr(), equations.ends
    alone = np.flatnonzero((np.diff(rows.indptr) == 1) & (equations.right != 0))
    columns = rows.indices[rows.indptr[alone]] - equations.free_count
    alone, columns = alone[columns >= 0], columns[columns >= 0]
    known = first[columns] == second[columns]
    scale[first[columns[known]]] = np.sqrt(np.abs(equations.right[alone] / rows.data[rows.indptr[alone]]))[known]
    return equations.with_scale(scale)


def _fit(equations: Equations) -> list[tuple[Floats, float]]:
    """Per identity, the logarithms of the variables' sizes and of a typical term, by robust least squares."""
    rows, columns, values, logs, weights = [], [], [], [], []
    count, parameters, layouts = 0, equations.unknown_count, []

    def observe(
        exponents: Integers, variables: Integers, offsets: dict[int, float], log: Floats, weight: float
    ) -> None:
        nonlocal count
        row, variable = np.nonzero(exponents)
        rows.extend([count + row, *(count + np.arange(len(log)) for _ in offsets)])
        columns.extend([variables[variable], *(np.full(len(log), column) for column in offsets)])
        values.extend([exponents[row, variable].astype(float), *(np.full(len(log), v) for v in offsets.values())])
        logs.append(log)
        weights.append(np.full(len(log), weight))
        count += len(log)

    for identity in equations.identities:
        target = identity.target
        factors = {
            id(block.factor): block.factor.terms for block in identity.blocks if len(block.factor.polynomial) > 1
        }
        factors |= {id(m.equality): m.equality.terms for m in identity.multipliers}
        used = np.vstack([target.support, *(terms.exponents for terms in factors.values())]).sum(axis=0) > 0
        variables, level = parameters + np.cumsum(used) - 1, parameters + int(used.sum())
        parameters = level + 1
        layouts.append((used, variables[used], level))
        for k, (exponents, coefficients) in [(None, target.known), *target.parts.items()]:
            offsets = {level: -1.0} if k is None else {level: -1.0, k: 1.0}
            observe(exponents, variables, offsets, _log(coefficients), 1.0)
        for exponents, coefficients in factors.values():
            observe(exponents, variables, {parameters: -1.0}, _log(coefficients), 1.0)
            parameters += 1
        bounded, radii = _radii(identity, used)
        observe(np.eye(len(used), dtype=np.int64)[bounded], variables, {}, -_log(radii), _BOX_WEIGHT)

    design = sparse.csr_array(
        (np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))), (count, parameters)
    )
    log, weight, trust = np.concatenate(logs), np.concatenate(weights) ** 2, np.ones(count)
    for _ in range(3):
        weighted = design.T.multiply(weight * trust).tocsr()
        normal = (weighted @ design).toarray() + _RIDGE * np.eye(parameters)
        solution = -np.linalg.solve(normal, weighted @ log)
        # A term far below the others hardly matters, so it should not pull the fit.
        trust = 1 / (1 + np.minimum(design @ solution + log, 0) ** 2 / 4)
    fits = []
    for used, variables, level in layouts:
        sizes = np.zeros(len(used))
        sizes[used] = solution[variables]
        fits.append((sizes, float(solution[level])))
    return fits


def _log(values: Floats) -> Floats:
    logs: Floats = np.log(np.maximum(np.abs(values), 1e-300))
    return logs


def _radii(identity: Identity, used: np.ndarray) -> tuple[Integers, Floats]:
    """The variables that the domain bounds, and half the width of their ranges."""
    box, names = identity.target.obligation.domain.box, identity.target.denominator.context().names()
    sides = {i: box[names[i]] for i in np.flatnonzero(used).tolist() if names[i] in box}
    radii = {i: to_float(s.high - s.low) / 2 for i, s in sides.items() if s.low is not None and s.high is not None}
    radii = {i: radius for i, radius in radii.items() if radius}
    return np.array(list(radii), np.int64), np.array(list(radii.values()))


class ScaledEquations:
    """`matrix @ x = right`, where `x * units` solves the equations themselves."""

    def __init__(self, equations: Equations) -> None:
        self.equations, free = equations, equations.free_count
        (first, second), scale = equations.ends, equations.scale
        self.units: Floats = np.concatenate([np.ones(free), scale[first] * scale[second]])
        entries = equations.matrix.tocoo()
        row, column, (height, width) = entries.row, entries.col, entries.shape
        size, in_gram = np.abs(entries.data) * self.units[column], column >= free

        # Gram entries set the size of their rows, and those rows the size of the free columns.
        row_size = _largest(row[in_gram], size[in_gram], height)
        settled = ~in_gram & (row_size[row] > 0)
        column_size = _largest(column[settled], size[settled] / row_size[row[settled]], free)
        self.units[:free] = 1 / np.where(column_size > 0, column_size, 1)
        self.units[:free] *= np.diff(equations.matrix.indptr)[:free] > 0  # An unknown that occurs nowhere is 0.
        values = entries.data * self.units[column]
        row_size = _largest(row, np.abs(values), height)
        row_size = np.where(row_size > 0, row_size, np.maximum(np.abs(equations.right), 1e-300))
        self.matrix: Sparse = sparse.csc_array((values / row_size[row], (row, column)), (height, width))
        self.right: Floats = equations.right / row_size
        self.row_size: Floats = row_size

    @cached_property
    def tied_groups(self) -> list[tuple[Integers, Integers, Floats]]:
        """The rows that have no column of their own, in groups that share none: rows, columns and entries."""
        tied = np.flatnonzero(self.equations.own_columns < 0)
        if not len(tied):
            return []
        entries = self.matrix.tocsr()[tied]
        pattern = (entries != 0).astype(float)
        _, labels = connected_components(pattern @ pattern.T, directed=False)
        groups = []
        for members in np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1]):
            spans = [slice(entries.indptr[i], entries.indptr[i + 1]) for i in members]
            columns = np.unique(np.concatenate([entries.indices[span] for span in spans]))
            dense = np.zeros((len(members), len(columns)))
            for row, span in zip(dense, spans, strict=True):
                row[np.searchsorted(columns, entries.indices[span])] = entries.data[span]
            groups.append((tied[members], columns, dense))
        return groups

    @cached_property
    def independent_rows(self) -> Integers:
        kept = [np.flatnonzero(self.equations.own_columns >= 0)]
        for rows, _, dense in self.tied_groups:
            right = self.right[rows] / max(1.0, np.abs(self.right[rows]).max())
            kept.append(rows[independent_columns(np.column_stack([dense, right]).T)])
        return np.sort(np.concatenate(kept))


def independent_columns(matrix: Floats) -> Integers:
    """A well-conditioned largest set of them."""
    if not matrix.size:
        return np.zeros(0, np.int64)
    upper, order = linalg.qr(matrix, mode="r", pivoting=True, check_finite=False)
    pivots = np.abs(upper.diagonal())
    chosen: Integers = order[: np.count_nonzero(pivots > 1e-12 * pivots[0])]
    return chosen


def _largest(indices: Integers, values: Floats, count: int) -> Floats:
    largest = np.zeros(count)
    np.maximum.at(largest, indices, values)
    return largest
