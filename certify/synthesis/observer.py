"""Observers: find a gain where none is given, then a function and the least L2 gain for it."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import takewhile

from flint import fmpq

from certify.algebra.affine import Affine
from certify.algebra.numbers import round_down
from certify.algebra.polynomials import Poly, at_zero, constant_term, variables_of
from certify.model.problems.observer import ObserverProblem
from certify.search.program import Program
from certify.search.solve import solve_well
from certify.synthesis import coupling
from certify.synthesis.gain_design import Numbers, design_for_function, design_jointly, linearised
from certify.synthesis.run import Concluded, Run
from certify.synthesis.smaller_domain import advise_smaller_domain
from certify.synthesis.storage import GainUnknown, Template, find_level, gain_squared, note_structure, templates
from certify.theorems.observer import ErrorSystem

_ALTERNATIONS = 6
_WORTHWHILE = fmpq(995, 1000)


def search(problem: ObserverProblem, run: Run) -> None:
    finder = _ObserverSearch(problem, run)
    with suppress(Concluded):
        finder.search()
    if not run.is_proved:
        advise_smaller_domain(
            problem, finder.errors, run, lambda smaller, trial: _ObserverSearch(smaller, trial).search()
        )
        _advise(problem, run)


class _ObserverSearch:
    def __init__(self, problem: ObserverProblem, run: Run) -> None:
        self.problem, self.run, system = problem, run, problem.system
        self.errors = errors = ErrorSystem(problem, problem.wants_gain)
        self.ring, self.setting = errors.ring, errors.setting
        given = problem.lyapunov.function
        self.given = None if given is None else self.setting.function(given, "lyapunov.function")
        self.point = run.domain_point(self.ring, self.setting.rest_domain, "point with zero error and no disturbance")
        run.ladder = replace(run.ladder, steps=run.ladder.steps[:2])

        self.groupings = [[list(range(len(system.states)))]]
        if coupling.is_large(len(system.states), errors.drift):
            groups = coupling.subsystems(self.ring, system.states, errors.state_rate, errors.plant.outputs())
            self.groupings[:0] = [groups] if len(groups) > 1 else []
        bounded = [name for name in self.setting.background if self.setting.domain.is_bounded(name)]
        named = [[[system.errors[i] for i in group] for group in groups] for groups in self.groupings]
        self.templates = list(templates(problem.lyapunov, named, bounded, highest=4))
        self.V: Poly | None = None
        self.mu: fmpq | None = None

    def search(self) -> None:
        if self.given is not None:
            self._refute(self.given, starts=4)
        if not self.problem.observer.is_designed:
            self._analyse(None)
        elif self.problem.observer.design == "linearized":
            if gain := self._linear_design(self.problem):
                self._analyse(gain)
        elif self.given is not None:
            gains = (
                design_for_function(self.problem, self.errors, self.given, self.run, exact) for exact in (False, True)
            )
            any(self._certify(gain, None) for gain in takewhile(bool, gains))
        else:
            self._design()
        if self.given is not None and not self.run.is_proved:
            self._refute(self.given, starts=25)

    def _design(self) -> None:
        problem, run, start = self.problem, self.run, None
        wants_more = self.templates[0].degree > 2 or self.templates[0].background_degree > 0
        for groups in self.groupings:
            quadratic = Template([[problem.system.errors[i] for i in group] for group in groups])
            gains = (design_jointly(problem, self.errors, groups, run, exact) for exact in (False, True))
            if start := next((gain for gain in takewhile(bool, gains) if self._certify(gain, quadratic)), None):
                if not wants_more:
                    return
                break
        for template in self.templates:
            if template.degree > 2 or template.background_degree:
                for gain in [start] if start else self._starting_gains():
                    if self._certify(gain, template):
                        return self._alternate(template)

    def _linear_design(self, problem: ObserverProblem) -> Numbers | None:
        linear = linearised(problem, self.point or {})
        return design_jointly(problem, linear, self.groupings[-1], self.run, purpose="a gain for the linear part")

    def _starting_gains(self) -> Iterator[Numbers]:
        """Designs for the linear part, with more and more gain allowed."""
        observer = self.problem.observer
        for bound in (observer.gain_bound / 30, observer.gain_bound):
            changes = {"observer": observer.model_copy(update={"max_gain": bound}), "l2_gain": None}
            if gain := self._linear_design(self.problem.model_copy(update=changes)):
                yield gain

    def _alternate(self, template: Template) -> None:
        """The best gain for V, then the best V for that gain, while the bound falls."""
        for _ in range(_ALTERNATIONS):
            if self.mu is None or self.V is None or self.problem.l2_gain:
                return
            before, gain = self.mu, design_for_function(self.problem, self.errors, self.V, self.run, exact=False)
            if not gain or not self._certify(gain, template) or self.mu > _WORTHWHILE * before:
                return

    def _analyse(self, gain: Numbers | None) -> bool:
        return any(self._certify(gain, template) for template in (self.templates if self.given is None else [None]))

    def _certify(self, designed: Numbers | None, template: Template | None) -> bool:
        """Find V and the L2 gain for one observer, and offer them if they are the best so far."""
        problem, errors, run, program = self.problem, self.errors, self.run, Program(self.ring)
        V = Affine(self.given or self.ring.zero) if template is None else template.unknown(program)
        epsilon = Affine(self.ring.constant(problem.epsilon)) if problem.epsilon else program.nonnegative_number()
        unknown = GainUnknown(program, problem.l2_gain) if problem.wants_gain else None
        program.obligations += [
            errors.dissipation(errors.rate(V, designed or errors.given_gain), gain_squared(unknown)),
            self.setting.positivity(V, epsilon),
        ]
        if (found := solve_well(program, str(template or "a proof for the given V"), run.ladder, run.log)) is None:
            return False
        if found.number(epsilon) <= 0:
            run.log.attempts[-1].outcome = "infeasible"
            return False
        mu, function = None if unknown is None else unknown.value(found), found.polynomial(V)
        if run.is_proved and not (mu is not None and self.mu is not None and mu < self.mu):
            return True
        note_structure(run, template)
        level, inside = find_level(self.setting, function, run)
        witness = {
            "lyapunov": function,
            "epsilon": problem.epsilon or round_down(found.number(epsilon), 2),
            "gain": designed or self._given_gain(),
            "l2_gain": mu,
            "level": level,
            "domain_point": self.point,
        }
        if accepted := run.offer(witness, found, inside):
            self.V, self.mu = function, mu
        return accepted

    def _given_gain(self) -> list[list[fmpq | str]] | None:
        texts, values = self.problem.observer.gain, self.errors.given_gain
        if texts is None or values is None:
            return None
        return [
            [constant_term(value) if value.is_constant() else text for value, text in zip(*rows, strict=True)]
            for rows in zip(values, texts, strict=True)
        ]

    def _refute(self, V: Poly, starts: int) -> None:
        problem, run = self.problem, self.run
        exact = ErrorSystem(problem, disturbed=problem.l2_gain is not None, lifted=False)
        run.try_to_refute(exact.ring, exact.setting.positivity(Affine(V), 0), "V >= 0", starts)
        if not problem.observer.is_designed:
            squared = problem.l2_gain and problem.l2_gain**2
            decrease = exact.dissipation(exact.rate(Affine(V), exact.given_gain), squared)
            run.try_to_refute(exact.ring, decrease, "dV/dt <= -|e|^2/2" + " + mu^2 |w|^2/2" * bool(squared), starts)
        if problem.epsilon:
            run.try_to_refute(exact.ring, exact.setting.positivity(Affine(V), problem.epsilon), "V >= epsilon |e|^2")
        if not at_zero(V, problem.system.errors).is_zero():
            run.conclude(
                "infeasible", "The given V is not 0 at zero error, so it is no Lyapunov function of the error."
            )
        if loose := sorted(
            x for x in variables_of(V) & set(problem.system.states) if not self.setting.domain.is_bounded(x)
        ):
            run.advise(f"Bound {loose[0]} in domain, by an interval or a ball.")
            run.conclude("infeasible", f"The given V depends on {loose[0]}, which the domain does not bound.")


def _advise(problem: ObserverProblem, run: Run) -> None:
    if problem.lyapunov.function is not None:
        run.advise("Leave out lyapunov.function to search for one. Its scale matters: dV/dt must outweigh |e|^2/2.")
    elif not problem.lyapunov.state_degree:
        run.advise("Bound the states in domain and set lyapunov.state_degree to 2, so that V may depend on them.")
    if problem.l2_gain is not None:
        run.advise("Leave out l2_gain to get the least value that can be proved.")
    if not problem.observer.is_designed or problem.observer.design == "linearized":
        run.advise('Let the gain be designed for the whole plant, with "observer": {"design": "joint"}.')
    else:
        run.advise("Check that the outputs reveal every unstable mode, or raise observer.max_gain.")
