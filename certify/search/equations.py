"""The identities as sparse linear equations, one per monomial: `matrix @ x = right`.

`x` holds the unknowns, then the multipliers' coefficients, then each Gram matrix packed by `triangle`.
"""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from certify.algebra.matrices import as_floats
from certify.search.arrays import Floats, Integers, Sparse, keys_of, triangle
from certify.search.identity import KNOWN, Block, Identity

_CANCELLED = 1e-14


class Equations:
    def __init__(self, identities: Sequence[Identity], unknown_count: int) -> None:
        self.identities, self.unknown_count = list(identities), unknown_count
        self.blocks = [block for identity in identities for block in identity.blocks]
        self.sizes = [block.size for block in self.blocks]
        self.free_count = unknown_count + sum(len(m.monomials) for i in identities for m in i.multipliers)
        self.starts: list[int] = np.cumsum([self.free_count, *(n * (n + 1) // 2 for n in self.sizes)]).tolist()
        self.row_keys: list[Integers] = []
        self.row_starts = [0]

        entries, rights = [], []
        for identity, pieces in zip(identities, self._pieces(), strict=True):
            known = identity.target.known
            keys, columns, values = (np.concatenate(part) for part in zip(*pieces, strict=True))
            distinct, rows = np.unique(np.concatenate([keys, keys_of(known.exponents)]), return_inverse=True)
            rights.append(np.bincount(rows[len(keys) :], known.coefficients, len(distinct)).astype(float))
            entries.append((rows[: len(keys)] + self.row_starts[-1], columns, values))
            self.row_keys.append(distinct)
            self.row_starts.append(self.row_starts[-1] + len(distinct))
        rows, columns, values = (np.concatenate(part) for part in zip(*entries, strict=True))
        shape = (self.row_starts[-1], self.starts[-1])
        self.right: Floats = np.concatenate(rights)
        self.matrix: Sparse = sparse.csc_array((values, (rows, columns)), shape)
        if any(block.combinations is not None for block in self.blocks):
            sizes = sparse.csc_array((np.abs(values), (rows, columns)), shape)
            self.matrix.data[np.abs(self.matrix.data) <= _CANCELLED * sizes.data] = 0
            self.matrix.eliminate_zeros()

    def _pieces(self) -> Iterator[list[tuple[Integers, Integers, Floats]]]:
        """Per identity, the monomial key, the column and the value of each entry."""
        free, starts = self.unknown_count, iter(self.starts)
        for identity in self.identities:
            (exponents, coefficients), unknowns = identity.target.terms, identity.target.unknowns
            varying = unknowns != KNOWN
            pieces = [(keys_of(exponents[varying]), unknowns[varying], -coefficients[varying])]
            products = []
            for multiplier in identity.multipliers:
                count = len(multiplier.monomials)
                keys = keys_of(multiplier.monomials)
                products.append((multiplier.equality, keys, free + np.arange(count), np.ones(count)))
                free += count
            for block in identity.blocks:
                keys, columns, values = _gram_entries(block)
                products.append((block.factor, keys, next(starts) + columns, values))
            for factor, keys, columns, values in products:
                exponents, coefficients = factor.terms
                every = (keys[:, None] + keys_of(exponents)).ravel()
                pieces.append((every, np.repeat(columns, len(exponents)), np.outer(values, coefficients).ravel()))
            yield pieces

    @cached_property
    def ends(self) -> tuple[Integers, Integers]:
        """The two basis entries, counted over all blocks, of each Gram column."""
        offsets = np.cumsum([0, *self.sizes])
        pairs = [np.stack(triangle(n)[:2]) + offset for n, offset in zip(self.sizes, offsets, strict=False)]
        first, second = np.hstack([np.zeros((2, 0), np.int64), *pairs])
        return first, second

    @property
    def scale(self) -> Floats:
        return np.concatenate([np.zeros(0), *(block.scale for block in self.blocks)])

    @cached_property
    def own_columns(self) -> Integers:
        """Per row, a Gram column that occurs in no other row, or -1. Such a row can always be met."""
        alone = np.flatnonzero(np.diff(self.matrix.indptr) == 1)
        alone = alone[alone >= self.free_count]
        first, second = (end[alone - self.free_count] for end in self.ends)
        # The entry with the most room is the one that a correction disturbs least.
        room = np.abs(self.matrix.data[self.matrix.indptr[alone]]) * self.scale[first] * self.scale[second]
        alone = alone[np.argsort(room)]
        columns = np.full(len(self.right), -1)
        columns[self.matrix.indices[self.matrix.indptr[alone]]] = alone
        return columns

    def per_block(self, values: np.ndarray) -> list[np.ndarray]:
        """Split an array that has an item per basis entry."""
        return np.split(values, np.cumsum(self.sizes))[:-1]

    def _identities_with(self, blocks: Sequence[Block | None]) -> list[Identity]:
        pending = iter(blocks)
        return [
            replace(identity, blocks=tuple(filter(None, [next(pending) for _ in identity.blocks])))
            for identity in self.identities
        ]

    def with_blocks(self, blocks: Sequence[Block | None]) -> "Equations":
        """The equations after replacing each block, or dropping it for None."""
        return Equations(self._identities_with(blocks), self.unknown_count)

    def with_scale(self, scale: Floats) -> "Equations":
        """The same equations and matrix, with new expected sizes. Powers of two keep rounded numbers short."""
        other, powers = copy.copy(self), np.exp2(np.round(np.log2(np.clip(scale, 1e-150, 1e150))))
        other.blocks = [replace(b, scale=part) for b, part in zip(self.blocks, self.per_block(powers), strict=True)]
        other.identities = self._identities_with(other.blocks)
        other.__dict__.pop("own_columns", None)
        return other


def _gram_entries(block: Block) -> tuple[Integers, Integers, Floats]:
    """The terms of `basis' Q basis`: monomial key, packed position in Q, and coefficient."""
    keys, (rows, columns, weights) = keys_of(block.monomials), triangle(block.size)
    if block.combinations is None:
        return keys[rows] + keys[columns], np.arange(len(rows)), weights
    combinations = as_floats(block.combinations.tolist())
    owners, monomials = np.nonzero(combinations)
    values, position = combinations[owners, monomials], np.zeros((block.size, block.size), np.int64)
    position[rows, columns] = np.arange(len(rows))
    a, b = np.nonzero(owners[:, None] <= owners)
    packed = position[owners[a], owners[b]]
    return keys[monomials[a]] + keys[monomials[b]], packed, values[a] * values[b] * weights[packed]
