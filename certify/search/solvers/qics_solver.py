"""QICS: an interior-point method whose work grows with the number of equations, not with the square of each block."""

import numpy as np
import qics
from scipy import linalg, sparse

from certify.search.arrays import Sparse, triangle
from certify.search.scaling import independent_columns
from certify.search.solvers.conic import Answer, ConicProgram, Status

# It is given the dual, so its two kinds of infeasibility change places.
_STATUSES = {
    "optimal": Status.SOLVED,
    "near_optimal": Status.SOLVED,
    "dinfeas": Status.INFEASIBLE,
    "near_dinfeas": Status.INFEASIBLE,
    "pinfeas": Status.UNBOUNDED,
    "near_pinfeas": Status.UNBOUNDED,
}


def solve(program: ConicProgram, accuracy: float, seconds: float) -> Answer:
    free, rows = program.free, program.matrix.tocsr()
    unpacking, cones = _unpacking(program)
    in_cones, free_part = rows @ unpacking.T, rows[:, :free].toarray()

    # It needs full rank, so rows without a Gram entry are solved first: free x = start + directions @ v.
    bare = np.diff(in_cones.indptr) == 0
    start, directions = np.zeros(free), np.eye(free)
    if bare.any():
        start = linalg.lstsq(free_part[bare], program.right[bare])[0] if free else start
        if np.abs(free_part[bare] @ start - program.right[bare]).max() > 1e-8:
            return Answer(Status.INFEASIBLE, "inconsistent equations")
        directions = linalg.null_space(free_part[bare]) if free else directions
    directions = directions[:, independent_columns(free_part[~bare] @ directions)]
    equalities = {"A": (free_part[~bare] @ directions).T, "b": directions.T @ program.cost[:free, None]}

    model = qics.Model(
        c=(free_part @ start - program.right)[~bare, None],
        G=sparse.csr_matrix(in_cones[~bare].T),
        h=(unpacking @ program.cost)[:, None],
        cones=cones,
        **(equalities if directions.size else {}),
    )
    tolerance = max(accuracy, 1e-9)
    found = qics.Solver(model, verbose=0, max_time=seconds, tol_gap=tolerance, tol_feas=tolerance, tol_near=1e4).solve()
    x, dual = (unpacking.T @ found[name].vec.ravel() for name in ("z_opt", "s_opt"))
    x[:free] = start + directions @ found["y_opt"].ravel()
    word = found["sol_status"]
    error = max(abs(found[name]) for name in ("opt_gap", "p_feas", "d_feas")) if word == "near_optimal" else 0.0
    return Answer(_STATUSES.get(word, Status.FAILED), word, x, dual, float(error))


def _unpacking(program: ConicProgram) -> tuple[Sparse, list[object]]:
    """The isometry from packed triangles to whole matrices, which is how it takes them, and the cones."""
    scalars, blocks = program.scalars_first()
    rows, columns, values, offset = [np.arange(len(scalars))], [scalars], [np.ones(len(scalars))], len(scalars)
    for n, span in blocks:
        i, j, weights = triangle(n)
        rows += [offset + i * n + j, offset + j * n + i]
        columns += [span, span]
        values += [weights / 2, weights / 2]
        offset += n * n
    entries = (np.concatenate(values), (np.concatenate(rows), np.concatenate(columns)))
    cones = [qics.cones.NonNegOrthant(len(scalars))] if len(scalars) else []
    return sparse.csr_array(entries, (offset, len(program.cost))), cones + [
        qics.cones.PosSemidefinite(n) for n, _ in blocks
    ]
