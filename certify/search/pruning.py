"""Basis entries whose diagonal entry is forced to be zero, found without solving the SDP.

By signs alone this removes at least what the Newton polytope would, and it also works with multipliers and unknowns.
"""

import numpy as np
from scipy import optimize, sparse

from certify.search.arrays import Sparse
from certify.search.equations import Equations
from certify.search.scaling import ScaledEquations


class Infeasible(Exception):
    """The relaxation has no solution."""


def prune(equations: Equations) -> Equations:
    """Raises `Infeasible` if some coefficient cannot be matched."""
    matrix, right, free = equations.matrix, equations.right, equations.free_count
    first, second = equations.ends
    diagonal = np.concatenate([np.zeros(free, bool), first == second])
    positive, negative = (matrix > 0).astype(float).tocsr(), (matrix < 0).astype(float).tocsr()
    present = positive + negative
    kept, unforced = np.ones(sum(equations.sizes), bool), np.ones(free, bool)
    while True:
        active = np.concatenate([unforced, kept[first] & kept[second]])
        others, ups, downs = (
            present @ (active & ~diagonal),
            positive @ (active & diagonal),
            negative @ (active & diagonal),
        )
        if ((others == 0) & (((right > 0) & (ups == 0)) | ((right < 0) & (downs == 0)))).any():
            raise Infeasible
        one_signed = (right == 0) & (others == 0) & ((ups == 0) | (downs == 0))
        lone = (right == 0) & (others == 1) & (ups + downs == 0)
        dead = (present.T @ one_signed > 0) & active & diagonal
        forced = (present.T @ lone > 0)[:free] & unforced
        if not dead.any() and not forced.any():
            return _keeping(equations, kept)
        kept[first[dead[free:]]] = False
        unforced &= ~forced


def prune_by_combinations(equations: Equations) -> Equations:
    """The same by a linear program, for sums of rows in which the unknowns cancel."""
    while (smaller := _prune_once(equations)) is not equations:
        equations = prune(smaller)
    return equations


def _prune_once(equations: Equations) -> Equations:
    scaled, free = ScaledEquations(equations), equations.free_count
    first, second = equations.ends
    rows = np.flatnonzero(abs(scaled.matrix[:, free:][:, first != second]).sum(axis=1) == 0)
    if not len(rows) or not len(first):
        return equations
    chosen: Sparse = scaled.matrix.tocsr()[rows].T.tocsr()
    diagonal = chosen[free + np.flatnonzero(first == second)]
    count = diagonal.shape[0]
    # Weights y on the rows, and for each diagonal entry a lower bound in [0, 1] on its coefficient in their sum.
    zero = sparse.vstack([chosen[:free], sparse.csr_array(scaled.right[rows][None])])
    found = optimize.linprog(
        np.concatenate([np.zeros(len(rows)), -np.ones(count)]),
        A_ub=sparse.hstack([-diagonal, sparse.eye_array(count)]),
        b_ub=np.zeros(count),
        A_eq=sparse.hstack([zero, sparse.csr_array((zero.shape[0], count))]),
        b_eq=np.zeros(zero.shape[0]),
        bounds=[(-1e3, 1e3)] * len(rows) + [(0, 1)] * count,
        options={"primal_feasibility_tolerance": 1e-10},
    )
    if not found.success:
        return equations
    # The solver's tolerance is absolute, so a small coefficient that does not cancel can pass for one that does.
    weights = np.where(np.abs(found.x[: len(rows)]) > 1e-11, found.x[: len(rows)], 0)
    cancels = (np.abs(zero @ weights) <= 1e-10 * (abs(zero) @ np.abs(weights))).all()
    one_signed = (diagonal @ weights >= -1e-10 * (abs(diagonal) @ np.abs(weights))).all()
    return _keeping(equations, diagonal @ weights < 0.5) if cancels and one_signed else equations


def _keeping(equations: Equations, kept: np.ndarray) -> Equations:
    if kept.all():
        return equations
    pairs = zip(equations.blocks, equations.per_block(kept), strict=True)
    return equations.with_blocks([block.keeping(np.flatnonzero(mask)) if mask.any() else None for block, mask in pairs])
