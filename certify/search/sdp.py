"""The two semidefinite programs that the search poses on scaled equations."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from certify.algebra.numbers import to_float
from certify.algebra.polynomials import constant_term
from certify.search.arrays import Floats, unpack
from certify.search.log import SearchLog
from certify.search.program import Objective
from certify.search.scaling import ScaledEquations
from certify.search.solvers.choice import solve_conic
from certify.search.solvers.conic import ConicProgram, Status


@dataclass
class Iterate:
    """A floating-point answer in scaled coordinates. `dual` has the layout of `x`."""

    scaled: ScaledEquations
    x: Floats
    dual: Floats
    margin: float

    def matrices(self, vector: Floats) -> list[Floats]:
        equations = self.scaled.equations
        spans = zip(equations.starts, equations.starts[1:], equations.sizes, strict=False)
        return [unpack(vector[start:end], size) for start, end, size in spans]

    def diagonal(self, vector: Floats) -> Floats:
        return vector[_identity(self.scaled) > 0]


@dataclass
class Optimum(Iterate):
    """`dual` is in the objective's own units, in which `unit` is a scaled 1."""

    value: float
    unit: float

    @property
    def loss(self) -> float:
        """By duality, the most that the margin has cost."""
        return self.margin * float(self.diagonal(self.dual).sum())


@dataclass
class Centre(Iterate):
    """`x / weight` solves the equations. A weight near 0 means that there may be no solution."""

    weight: float


def _identity(scaled: ScaledEquations) -> Floats:
    first, second = scaled.equations.ends
    return np.concatenate([np.zeros(scaled.equations.free_count), first == second])


def optimise(scaled: ScaledEquations, objective: Objective, margin: float, log: SearchLog) -> Optimum | Status:
    """The best objective among Gram matrices whose eigenvalues are all at least `margin`."""
    equations, rows, identity = scaled.equations, scaled.independent_rows, _identity(scaled)
    cost = np.zeros(len(identity))
    for k, part in objective.value.parts.items():
        cost[k] = to_float(constant_term(part)) * scaled.units[k]
    unit, matrix = float(np.abs(cost).max()) or 1.0, scaled.matrix[rows]
    right = scaled.right[rows] - margin * (matrix @ identity)
    program = ConicProgram(cost / unit, matrix, right, equations.free_count, equations.sizes)
    answer = solve_conic(program, min(max(margin / 100, 1e-11), 1e-8), log)
    if answer.status is not Status.SOLVED:
        return answer.status
    value = float(cost @ answer.x) + to_float(constant_term(objective.value.known))
    return Optimum(scaled, answer.x + margin * identity, answer.dual * unit, margin, value, unit)


def centre(scaled: ScaledEquations, accuracy: float, log: SearchLog) -> Centre | None:
    """The largest least eigenvalue, with the right side weighted and the mean eigenvalue fixed at 1.

    This program always has a solution. Its margin is positive if the equations have an interior solution, zero if
    they have one on a face at most, and negative if they have none.
    """
    equations, rows, identity = scaled.equations, scaled.independent_rows, _identity(scaled)
    matrix, right, count = scaled.matrix[rows], scaled.right[rows], identity.sum() + 1
    # The columns are the margin, then x less the margin, then the weight less the margin.
    widened = sparse.vstack(
        [
            sparse.hstack([(matrix @ identity - right)[:, None], matrix, -right[:, None]]),
            sparse.csr_array(np.concatenate([[count], identity, [1]])[None] / np.sqrt(count)),
        ],
        format="csc",
    )
    cost, target = np.zeros(widened.shape[1]), np.zeros(widened.shape[0])
    cost[0], target[-1] = -1, np.sqrt(count)
    answer = solve_conic(
        ConicProgram(cost, widened, target, equations.free_count + 1, [*equations.sizes, 1]), accuracy, log
    )
    if answer.status is Status.INFEASIBLE:
        return Centre(scaled, 0 * identity, 0 * identity, -1.0, 0.0)
    if answer.status is not Status.SOLVED:
        return None
    margin = float(answer.x[0])
    if -1000 * answer.error < margin < -1e-6:  # The solver stalled, so this says nothing on feasibility.
        return None
    return Centre(scaled, answer.x[1:-1] + margin * identity, answer.dual[1:-1], margin, float(answer.x[-1]) + margin)
