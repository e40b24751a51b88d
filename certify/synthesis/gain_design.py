"""Constant observer gains from convex programs."""

import copy
from collections.abc import Sequence
from dataclasses import replace

from flint import fmpq, fmpq_mat

from certify.algebra.affine import Affine, Operand, dot
from certify.algebra.matrices import norm_at_most
from certify.algebra.numbers import shorten, to_float
from certify.algebra.polynomials import Point, Poly, constant_term
from certify.algebra.ring import Ring
from certify.checker.counterexample import enclose_at
from certify.model.problems.observer import ObserverProblem
from certify.search.program import Program, Solution
from certify.search.solve import solve_well
from certify.synthesis.run import Run
from certify.synthesis.storage import GainUnknown, Template, gain_squared
from certify.theorems.domain import Domain
from certify.theorems.observer import ErrorSystem
from certify.theorems.statement import Obligation, Structure

Numbers = list[list[fmpq]]


def design_jointly(
    problem: ObserverProblem,
    errors: ErrorSystem,
    groups: Sequence[Sequence[int]],
    run: Run,
    exact: bool = False,
    purpose: str = "a gain",
) -> Numbers | None:
    """For V = e'Pe the inequality is linear in P and Y = P L. P has a block per group of states.

    The gain comes in short decimals, or with `exact` as the fractions that keep exact relations between P and L.
    """
    ring, names, program = errors.ring, problem.system.errors, Program(errors.ring)
    template = Template([[names[i] for i in group] for group in groups])
    V, floor = template.unknown(program), program.nonnegative_number()
    Y = [[Affine(ring.zero) for _ in errors.innovation] for _ in names]
    for group in groups:
        reach = ring.depends_on(*(ring[names[i]] for i in group), *(errors.drift[i] for i in group)).intersection(names)
        for j, innovation in enumerate(errors.innovation):
            if len(groups) == 1 or reach & ring.depends_on(innovation):
                for i in group:
                    Y[i][j] = program.number()
    injection = dot([2 * ring[e] for e in names], [dot(row, errors.innovation, ring.zero) for row in Y], ring.zero)
    mu = _gain_unknown(problem, program)
    P = [[slope.derivative(name) for name in names] for slope in map((V / 2).derivative, names)]
    program.obligations += [
        errors.dissipation(errors.rate(V, None) - injection, gain_squared(mu)),
        Obligation("floor", V - floor * ring.squares(names)),
        # With P >= t I, this gives |L|^2 <= |Y' P^-1 Y| / t <= max_gain^2.
        _block_inequality(P, Y, floor * problem.observer.gain_bound**2),
    ]
    if problem.epsilon:
        program.require_nonnegative(floor - problem.epsilon)
    found = solve_well(program, f"{purpose} with {template}", run.ladder, run.log, exact)
    if found is None or (weights := fmpq_mat(_numbers(P, found))).det() == 0:
        return None
    gain = weights.solve(fmpq_mat(_numbers(Y, found))).tolist()
    return gain if exact else _shortened(gain, problem.observer.gain_bound)


def design_for_function(
    problem: ObserverProblem, errors: ErrorSystem, V: Poly, run: Run, exact: bool
) -> Numbers | None:
    """For a known V the inequality is linear in the gain."""
    program, count = Program(errors.ring), len(problem.system.states)
    L = [[program.number() for _ in errors.innovation] for _ in range(count)]
    mu = _gain_unknown(problem, program)
    identity = [[Affine(errors.ring.constant(int(i == j))) for j in range(count)] for i in range(count)]
    program.obligations += [
        errors.dissipation(errors.rate(Affine(V), L), gain_squared(mu)),
        _block_inequality(identity, L, Affine(errors.ring.constant(problem.observer.gain_bound**2))),
    ]
    if (found := solve_well(program, "a gain for a known V", run.ladder, run.log, exact)) is None:
        return None
    return _numbers(L, found) if exact else _shortened(_numbers(L, found), problem.observer.gain_bound)


def linearised(problem: ObserverProblem, point: Point) -> ErrorSystem:
    """The error system's linear part in the errors and disturbances, at a point, and without its domain."""
    exact = ErrorSystem(problem, problem.wants_gain, lifted=False)
    ring, linear = exact.ring, copy.copy(exact)

    def linear_part(polynomial: Poly) -> Poly:
        names = exact.setting.structure.vanishing
        slopes = (enclose_at(ring, ring.derivative(polynomial, name), point).low or fmpq(0) for name in names)
        return sum((ring[name] * slope for name, slope in zip(names, slopes, strict=True)), ring.zero)

    linear.drift, linear.innovation = list(map(linear_part, exact.drift)), list(map(linear_part, exact.innovation))
    linear.setting = replace(exact.setting, domain=Domain())
    return linear


def _gain_unknown(problem: ObserverProblem, program: Program) -> GainUnknown | None:
    return GainUnknown(program, problem.l2_gain) if problem.wants_gain else None


def _block_inequality(P: list[list[Affine]], Y: list[list[Affine]], corner: Affine) -> Obligation:
    """[[P, Y], [Y', corner I]] >= 0, for entries that are numbers."""
    names = [f"z{i}" for i in range(len(P) + len(Y[0]))]
    ring = Ring(names)
    z = [ring[name] for name in names]

    def times(number: Affine, monomial: Poly) -> Operand:
        return number.map(lambda part: monomial * constant_term(part))

    terms = [times(corner, ring.squares(names[len(P) :]))]
    for i, (own, coupled) in enumerate(zip(P, Y, strict=True)):
        terms += [times(entry, z[i] * z[j] * (1 if j < len(P) else 2)) for j, entry in enumerate(own + coupled)]
    return Obligation("gain bound", dot(terms, [1] * len(terms), ring.zero), structure=Structure(tuple(names)))


def _numbers(matrix: list[list[Affine]], solution: Solution) -> Numbers:
    return [[solution.number(entry) for entry in row] for row in matrix]


def _shortened(gain: Numbers, bound: fmpq) -> Numbers:
    """Six digits, with entries that are noise beside their row and their column set to 0."""
    rows, columns = [max(map(abs, row)) for row in gain], [max(map(abs, column)) for column in zip(*gain, strict=True)]
    shrink = 1.0
    while True:
        short = [
            [
                shorten(to_float(v) * shrink, 6) if abs(v) * 10**7 > min(top, other) else fmpq(0)
                for v, other in zip(row, columns, strict=True)
            ]
            for row, top in zip(gain, rows, strict=True)
        ]
        if norm_at_most(short, bound):
            return short
        shrink = min(shrink**2, 1 - 1e-5)
