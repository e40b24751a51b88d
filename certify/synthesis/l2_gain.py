"""The L2 gain of a plain system: a storage function, then what more it shows."""

from dataclasses import replace

from flint import fmpq

from certify.algebra.affine import Affine
from certify.algebra.numbers import round_down
from certify.algebra.polynomials import Poly, at_zero
from certify.model.problems.l2_gain import L2GainProblem
from certify.search.ladder import Ladder
from certify.search.program import Program, Solution
from certify.search.solve import solve, solve_well
from certify.synthesis import coupling
from certify.synthesis.run import Run
from certify.synthesis.storage import GainUnknown, find_level, note_structure, templates
from certify.theorems.domain import Domain
from certify.theorems.l2_gain import DisturbedSystem


def search(problem: L2GainProblem, run: Run) -> None:
    system, states = DisturbedSystem(problem), problem.system.states
    ring, setting, text = system.ring, system.setting, problem.lyapunov.function
    given = None if text is None else setting.function(text, "lyapunov.function")
    point = run.domain_point(ring, setting.rest_domain, "point with zero state and no disturbance")
    if given is not None:
        _refute(problem, given, run, starts=4)

    groupings, rates = [[states]], list(system.rates.values())
    if coupling.is_large(len(states), rates):
        groupings.insert(0, coupling.neighbourhoods(ring, states, rates))
    ranged = [name for name in problem.system.uncertain if setting.domain.is_bounded(name)]
    for template in templates(problem.lyapunov, groupings, ranged, highest=6) if given is None else [None]:
        program = Program(ring)
        V = Affine(given or ring.zero) if template is None else template.unknown(program)
        gain = GainUnknown(program, problem.l2_gain)
        program.obligations += system.gain_obligations(V, gain.squared)
        if found := solve_well(program, str(template or "a proof for the given V"), run.ladder, run.log):
            function, mu = found.polynomial(V), gain.value(found)
            witness = {"lyapunov": function, "l2_gain": mu, "domain_point": point}
            if run.offer(witness, found):
                note_structure(run, template)
                level, inside = find_level(setting, function, run)
                epsilon, strict = _show_iss(system, function, mu, run)
                if inside or strict:
                    run.offer(witness | {"level": level, "epsilon": epsilon}, found, inside, strict)
                return
    if given is not None:
        _refute(problem, given, run, starts=25)
        run.advise("Leave out lyapunov.function to search for one. Its scale matters: dV/dt must outweigh |z|^2/2.")
    if problem.l2_gain is not None:
        run.advise("Leave out l2_gain to get the least value that can be proved.")
    run.advise("Check that the origin is stable. The gain may be finite only near it: bound the states in domain.")


def _show_iss(system: DisturbedSystem, V: Poly, mu: fmpq, run: Run) -> tuple[fmpq | None, Solution | None]:
    program = Program(system.ring)
    epsilon = program.nonnegative_number()
    program.obligations += system.iss_obligations(Affine(V), mu**2, epsilon)
    degree = max(attempt.degree for attempt in run.log.attempts if attempt.outcome == "solved")
    with run.log.at_most(run.log.remaining / 2):
        ladder = Ladder(degree)
        if (found := solve(program, "input-to-state stability", ladder, run.log)) and found.number(epsilon) > 0:
            return round_down(found.number(epsilon), 2), found
    return None, None


def _refute(problem: L2GainProblem, V: Poly, run: Run, starts: int) -> None:
    exact, noise = DisturbedSystem(problem, lifted=False), problem.system.disturbances
    decrease, positivity = exact.gain_obligations(Affine(V), (problem.l2_gain or 0) ** 2)
    run.try_to_refute(exact.ring, positivity, "V >= 0", starts)
    if problem.l2_gain is None:  # No gain can help where there is no disturbance.
        decrease = replace(decrease, domain=decrease.domain & Domain(equalities=tuple(exact.ring[w] for w in noise)))
    run.try_to_refute(exact.ring, decrease, "dV/dt <= -|z|^2/2 + mu^2 |w|^2/2", starts)
    if not at_zero(V, problem.system.states).is_zero():
        run.conclude("infeasible", "The given V is not 0 at the origin, so it bounds no gain from rest.")
