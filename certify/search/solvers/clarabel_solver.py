"""Clarabel: accurate and quick to start, but it holds a dense square of side n(n+1)/2 for each block."""

import clarabel
import numpy as np
from scipy import sparse

from certify.search.arrays import triangle
from certify.search.solvers.conic import Answer, ConicProgram, Status, in_place

# It is given the dual, so its two kinds of infeasibility change places.
_STATUSES = {
    "Solved": Status.SOLVED,
    "AlmostSolved": Status.SOLVED,
    "DualInfeasible": Status.INFEASIBLE,
    "AlmostDualInfeasible": Status.INFEASIBLE,
    "PrimalInfeasible": Status.UNBOUNDED,
    "AlmostPrimalInfeasible": Status.UNBOUNDED,
}


def solve(program: ConicProgram, accuracy: float, seconds: float) -> Answer:
    scalars, blocks = program.scalars_first()
    # It stacks the upper triangle by columns.
    by_columns = [span[np.lexsort(triangle(n)[:2])] for n, span in blocks]
    order = np.concatenate([np.arange(program.free), scalars, *by_columns])
    cones = [clarabel.ZeroConeT(program.free), clarabel.NonnegativeConeT(len(scalars))]
    cones += [clarabel.PSDTriangleConeT(n) for n, _ in blocks]

    settings = clarabel.DefaultSettings()
    settings.verbose = settings.chordal_decomposition_enable = settings.equilibrate_enable = False
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = accuracy
    settings.time_limit, settings.max_iter, settings.max_threads = seconds, 80, 1
    count, matrix = len(program.right), sparse.csc_matrix(program.matrix[:, order].T)
    try:
        found = clarabel.DefaultSolver(
            sparse.csc_matrix((count, count)), -program.right, matrix, program.cost[order], cones, settings
        ).solve()
    except BaseException as panic:  # A panic in Rust is no `Exception`.
        if type(panic).__name__ != "PanicException":
            raise
        return Answer(Status.FAILED, "panic")
    word = str(found.status)
    gap = abs(found.obj_val - found.obj_val_dual) / max(1, abs(found.obj_val))
    error = max(found.r_prim, found.r_dual, gap) if word == "AlmostSolved" else 0.0
    return Answer(_STATUSES.get(word, Status.FAILED), word, in_place(found.z, order), in_place(found.s, order), error)
