"""The one form in which every solver gets its work."""

from dataclasses import dataclass, field
from enum import Enum, auto
from itertools import pairwise

import numpy as np

from certify.search.arrays import Floats, Integers, Sparse


class Status(Enum):
    SOLVED = auto()  # Perhaps roughly: rounding decides whether it is good enough.
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    FAILED = auto()


@dataclass(frozen=True)
class ConicProgram:
    """Minimise `cost @ x` with `matrix @ x = right`.

    `x` has `free` unconstrained entries, then semidefinite matrices of these `sizes`, each packed by `triangle`.
    The adapters pose the dual, or moment, form, which is smaller, and read `x` off its multipliers.
    """

    cost: Floats
    matrix: Sparse
    right: Floats
    free: int
    sizes: list[int]

    @property
    def spans(self) -> list[Integers]:
        """The positions of each matrix in `x`."""
        starts = np.cumsum([self.free, *(n * (n + 1) // 2 for n in self.sizes)])
        return [np.arange(start, end) for start, end in pairwise(starts)]

    def scalars_first(self) -> tuple[Integers, list[tuple[int, Integers]]]:
        """The positions of the 1 by 1 matrices, and the size and positions of each larger one."""
        pairs = list(zip(self.sizes, self.spans, strict=True))
        return np.array([span[0] for n, span in pairs if n == 1], np.int64), [pair for pair in pairs if pair[0] > 1]


@dataclass(frozen=True)
class Answer:
    """`word` is the solver's own name for the status. `dual` is `cost - matrix' y`.

    `error` is the residual or gap left by a solver that stopped short of the accuracy asked for.
    """

    status: Status
    word: str
    x: Floats = field(default_factory=lambda: np.zeros(0))
    dual: Floats = field(default_factory=lambda: np.zeros(0))
    error: float = 0.0


def in_place(values: Floats, order: Integers) -> Floats:
    """Undo the reordering `x[order]`."""
    restored = np.empty(len(order))
    restored[order] = values
    return restored
