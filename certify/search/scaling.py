"""Scaling, so that the solver sees numbers near 1 whatever the units of the problem."""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from certify.search.arrays import Floats, Integers, Sparse
from certify.search.equations import Equations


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
