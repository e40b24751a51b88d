"""Structure that splits one large Gram matrix into small ones."""

import heapq
from collections.abc import Iterable

import numpy as np

from certify.search.arrays import Integers, keys_of


class SignSymmetry:
    """Sign changes of the variables that leave all the given monomials alone. Using them loses nothing."""

    def __init__(self, exponents: Integers) -> None:
        self._span: list[int] = []
        for parity in set(_parities(exponents)):
            if reduced := self._reduce(parity):
                self._span = sorted([*self._span, reduced], reverse=True)

    def _reduce(self, parity: int) -> int:
        for vector in self._span:
            parity = min(parity, parity ^ vector)
        return parity

    def classes(self, exponents: Integers) -> dict[int, Integers]:
        """The monomials, grouped by how they change sign. Class 0 holds those that never do."""
        members: dict[int, list[int]] = {}
        for i, parity in enumerate(_parities(exponents)):
            members.setdefault(self._reduce(parity), []).append(i)
        return {label: exponents[rows] for label, rows in members.items()}


def _parities(exponents: Integers) -> list[int]:
    return [int.from_bytes(row.tobytes()) for row in np.packbits(exponents % 2 == 1, axis=1)]


def chordal_cliques(groups: Iterable[Iterable[int]]) -> list[list[int]]:
    """The maximal cliques of a chordal graph in which each group is a clique, by least-degree elimination."""
    neighbours: dict[int, set[int]] = {}
    for group in map(set, groups):
        for vertex in group:
            neighbours.setdefault(vertex, set()).update(group)
    queue = [(len(near), vertex) for vertex, near in neighbours.items()]
    heapq.heapify(queue)
    cliques: list[set[int]] = []
    while queue:
        degree, vertex = heapq.heappop(queue)
        if len(neighbours.get(vertex, ())) != degree:
            continue
        clique = neighbours.pop(vertex)
        for other in clique - {vertex}:
            neighbours[other] = (neighbours[other] | clique) - {vertex}
            heapq.heappush(queue, (len(neighbours[other]), other))
        if not any(clique <= earlier for earlier in cliques):
            cliques.append(clique)
    return [sorted(clique) for clique in cliques]


def variable_cliques(exponents: Integers, constraints: Iterable[Integers]) -> list[list[int]]:
    """Correlative sparsity: sets of variables that share a term or a constraint."""
    groups = {tuple(np.flatnonzero(row).tolist()) for row in exponents}
    groups |= {tuple(np.flatnonzero(terms.any(axis=0)).tolist()) for terms in constraints}
    return chordal_cliques(sorted(groups)) or [[]]


def term_cliques(basis: Integers, factor: Integers, support: Integers) -> list[Integers]:
    """Term sparsity: monomials are linked if their product with the factor meets the keys in `support`."""
    keys = keys_of(basis)
    linked = np.isin((keys[:, None] + keys)[:, :, None] + keys_of(factor), support).any(axis=2)
    edges = np.argwhere(np.triu(linked | np.eye(len(basis), dtype=bool))).tolist()
    return [basis[clique] for clique in chordal_cliques(edges)]
