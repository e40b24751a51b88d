"""One workload by Drake with one solver, in a process of its own: a request on standard input, the answer on output."""

import json
import resource
import sys
import time

import numpy as np
from pydrake.solvers import ClarabelSolver, CsdpSolver, MathematicalProgram, ScsSolver
from pydrake.symbolic import Monomial, Polynomial, Variables

from certify.algebra.polynomials import terms_of
from certify.model.validation import read_problem
from certify.theorems.polynomial import PolynomialClaim

SOLVERS = {"csdp": CsdpSolver, "clarabel": ClarabelSolver, "scs": ScsSolver}


def lower_bound(program, names, terms):
    x = dict(zip(names, program.NewIndeterminates(len(names)), strict=True))
    polynomial = Polynomial({Monomial({x[name]: p for name, p in powers.items()}): c for powers, c in terms})
    (bound,) = program.NewContinuousVariables(1)
    program.AddSosConstraint(polynomial - bound)
    program.AddLinearCost(-bound)
    return lambda result: result.GetSolution(bound)


def ring_design(program, count, max_gain=1000):
    """Dense P and Y, with the bases that a careful user would write: only e and w vanish, and signs split them."""
    n = 2 * count
    x, e, w = (program.NewIndeterminates(n, letter) for letter in "xew")
    P, Y = program.NewSymmetricContinuousVariables(n), program.NewContinuousVariables(n, count)
    floor, gain_squared = program.NewContinuousVariables(2)

    def plant(state):
        p, v = state[::2], state[1::2]
        return np.column_stack([v, (1 - p**2) * v - p + np.roll(p, -1)]).ravel()

    drift = plant(x) - plant(x - e)
    drift[1::2] += w[:count]
    slack = gain_squared * (w @ w) / 2 - e @ e / 2 - 2 * e @ (P @ drift - Y @ (e[::2] + w[count:]))
    rest = Polynomial(slack, Variables(np.concatenate([x, e, w])))

    def squares(basis):
        return program.NewSosPolynomial(np.array(basis))[0]

    for i in range(0, n, 2):
        for vector, radius in ((x, 5), (e, 1)):
            rest -= squares([Monomial(a) for a in e]) * Polynomial(radius**2 - vector[i] ** 2 - vector[i + 1] ** 2)
    rest -= squares([Monomial(a) for a in (*e, *w)])
    rest -= squares([Monomial(a) * Monomial(b) for i, a in enumerate(e) for b in (*x, *e[i:])])
    for coefficient in rest.monomial_to_coefficient_map().values():
        program.AddLinearEqualityConstraint(coefficient, 0)
    program.AddPositiveSemidefiniteConstraint(P - floor * np.eye(n))
    program.AddPositiveSemidefiniteConstraint(np.block([[P, Y / max_gain], [Y.T / max_gain, floor * np.eye(count)]]))
    program.AddLinearCost(gain_squared)
    return lambda result: float(np.sqrt(max(result.GetSolution(gain_squared), 0)))


def main():
    request = json.load(sys.stdin)
    problem, program = read_problem(request["problem"]), MathematicalProgram()
    if problem.kind == "polynomial":
        claim = PolynomialClaim(problem)
        terms = [(powers, float(c)) for powers, c in terms_of(claim.polynomial)]
        start = time.perf_counter()
        answer = lower_bound(program, claim.names, terms)
    else:
        start = time.perf_counter()
        answer = ring_design(program, len(problem.system.outputs))
    result = SOLVERS[request["solver"]]().Solve(program)
    seconds, megabytes = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    found = {"seconds": seconds, "megabytes": megabytes, "answer": answer(result), "success": result.is_success()}
    print("\n" + json.dumps(found))


if __name__ == "__main__":
    main()
