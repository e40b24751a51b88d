"""An observer is input-to-state stable if some V(e, x) satisfies, on the domain,

    V >= epsilon |e|^2,   V(0, x) = 0,   dV/dt <= -|e|^2/2 + mu^2 |w|^2/2,

and depends on bounded states only, which gives it an upper bound in |e|.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from flint import fmpq

from certify.algebra.affine import Affine, Operand, dot
from certify.algebra.matrices import norm_at_most
from certify.algebra.numbers import decimal_text, to_float
from certify.algebra.polynomials import Poly, at_zero, constant_term, variables_of
from certify.model.fields import Exact, Expression, ExpressionText, Model, NotNegative, Positive, require_shape
from certify.model.problems.observer import ObserverProblem
from certify.theorems.dissipation import Dissipation, checked_gain
from certify.theorems.domain import Domain
from certify.theorems.lifting import Lifting
from certify.theorems.plant import Plant
from certify.theorems.statement import Obligation, Statement, read_witness, require

Gain = Sequence[Sequence[Operand]]


class Witness(Model):
    lyapunov: Expression
    epsilon: Positive
    gain: list[list[Expression]] | None = None
    l2_gain: NotNegative | None = None
    level: Positive | None = None
    domain_point: dict[str, Exact] | None = None


class ErrorSystem:
    """`e' = drift - L innovation` beside `x' = f`.

    `lifted` turns function terms into slopes, for a proof. Otherwise they stay exact, for a counterexample.
    """

    def __init__(self, problem: ObserverProblem, disturbed: bool, lifted: bool = True) -> None:
        system, observer = problem.system, problem.observer
        given = [entry for row in observer.gain or [] for entry in row] + (observer.dynamics or [])
        self.plant = plant = Plant(system, system.errors, given)
        self.ring = ring = plant.ring
        estimates = plant.estimates()
        self._known = estimates | ring.scope(system.inputs) | plant.parameters
        quiet = dict.fromkeys(system.disturbances, ring.zero)
        noise = {} if disturbed else quiet
        self.state_rate, outputs = plant.dynamics(noise), plant.outputs(noise)
        if observer.dynamics is None:
            at_estimate = quiet | dict(zip(system.states, estimates.values(), strict=True))
            copy = plant.dynamics(at_estimate)
            innovation = [y - y_hat for y, y_hat in zip(outputs, plant.outputs(at_estimate), strict=True)]
        else:
            measured = dict(zip(system.output_names, outputs, strict=True))
            copy, innovation = plant.expand(observer.dynamics, "observer.dynamics", self._known | measured), []
        self.given_gain = None if observer.gain is None else self.gain(observer.gain, "observer.gain")
        self.drift = [f - f_hat for f, f_hat in zip(self.state_rate, copy, strict=True)]
        self.innovation = innovation
        domain, facts = plant.domain(problem.domain), Domain()
        if lifted:
            lifting = Lifting(ring, [*system.errors, *system.disturbances], plant.slopes)
            self.drift, self.innovation = list(map(lifting.lift, self.drift)), list(map(lifting.lift, innovation))
            facts = lifting.facts(domain.box if disturbed else domain.map(lambda g: at_zero(g, quiet)).box)
        self.setting = Dissipation(plant, system.errors, [*system.states, *system.uncertain], domain, facts)

    def gain(self, rows: Sequence[Sequence[ExpressionText]], field: str) -> list[list[Poly]]:
        return [self.plant.expand(row, f"{field}[{i}]", self._known) for i, row in enumerate(rows)]

    def rate(self, V: Affine, gain: Gain | None) -> Affine:
        """dV/dt."""
        system = self.plant.system
        rates: dict[str, Operand] = dict(zip(system.states, self.state_rate, strict=True))
        for i, name in enumerate(system.errors):
            rates[name] = self.drift[i] - dot(gain[i], self.innovation, self.ring.zero) if gain else self.drift[i]
        return self.setting.rate(V, rates)

    def dissipation(self, rate: Affine, gain_squared: "Operand | None") -> Obligation:
        cost = self.ring.squares(self.plant.system.errors) / 2
        return self.setting.inequality(rate, cost, gain_squared, "dissipation")


def state(problem: ObserverProblem, data: Mapping[str, object]) -> Statement:
    witness, errors = read_witness(Witness, data), ErrorSystem(problem, problem.wants_gain)
    setting = errors.setting
    V = setting.checked_function(witness.lyapunov, problem.lyapunov.function, witness.domain_point)
    for name in sorted(variables_of(V).intersection(problem.system.states)):
        require(setting.domain.is_bounded(name), f"V depends on {name}, which the domain does not bound")
    require(witness.epsilon >= (problem.epsilon or 0), "epsilon is below the value asked for")
    mu = checked_gain(witness.l2_gain, problem.l2_gain, problem.wants_gain)
    gain = _checked_observer_gain(problem, witness, errors)

    statement = Statement(
        _claim(witness.epsilon, mu, bool(problem.system.disturbances)),
        [
            errors.dissipation(errors.rate(Affine(V), gain), None if mu is None else mu**2),
            setting.positivity(Affine(V), witness.epsilon),
        ],
        assumptions=errors.plant.assumptions(problem.domain, observed=True),
    )
    if not all(map(setting.domain.is_bounded, problem.system.states)):
        statement.assumptions.append("The plant's state does not escape to infinity in finite time.")
    if gain is not None and witness.gain is not None:
        statement.results["gain"] = [list(map(_shown, *rows)) for rows in zip(gain, witness.gain, strict=True)]
    setting.add_bounds(statement, V, mu, witness.level)
    if mu is None and (practical := _practical_gain(problem, witness)):
        statement.results["practical_gain"] = practical
    return statement


def _checked_observer_gain(problem: ObserverProblem, witness: Witness, errors: ErrorSystem) -> list[list[Poly]] | None:
    system, observer = problem.system, problem.observer
    require(
        (witness.gain is None) != (observer.dynamics is None), "the witness needs a gain, unless dynamics are given"
    )
    if witness.gain is None:
        return None
    require_shape(witness.gain, (len(system.states), "state"), (len(system.output_names), "output"), "witness.gain")
    gain = errors.gain(witness.gain, "witness.gain")
    if observer.is_designed:
        require(all(entry.is_constant() for row in gain for entry in row), "a designed gain must be constant")
        numbers = [list(map(constant_term, row)) for row in gain]
        require(norm_at_most(numbers, observer.gain_bound), "the gain exceeds max_gain")
    else:
        require(gain == errors.given_gain, "the gain is not the one asked about")
    return gain


def _shown(entry: Poly, text: ExpressionText) -> Any:
    return to_float(constant_term(entry)) if entry.is_constant() else str(text)


def _claim(epsilon: fmpq, mu: fmpq | None, disturbed: bool) -> str:
    floor = f"On the domain, V >= {decimal_text(epsilon)} |e|^2 and"
    if mu is None:
        return f"{floor}{', with w = 0,' if disturbed else ''} dV/dt <= -|e|^2/2, so the error converges to 0."
    return (
        f"{floor} dV/dt <= -|e|^2/2 + mu^2 |w|^2/2 with mu = {decimal_text(mu)}, so the error is input-to-state"
        " stable, and its L2 gain from the disturbances is at most mu."
    )


def _practical_gain(problem: ObserverProblem, witness: Witness) -> str | None:
    """The least mu(e, x) in the dissipation inequality, which has a closed form if dV/dt is affine in w."""
    noise = problem.system.disturbances
    if not noise:
        return None
    errors = ErrorSystem(problem, disturbed=True, lifted=False)
    ring, V = errors.ring, errors.setting.function(witness.lyapunov, "witness.lyapunov")
    rate = errors.rate(Affine(V), errors.gain(witness.gain or [], "witness.gain")).known
    pushes, calm = [rate.derivative(w) for w in noise], at_zero(rate, noise)
    if not ring.depends_on(calm, *pushes).isdisjoint(noise):
        return None
    push = " + ".join(f"({ring.text(p)})^2" for p in pushes)
    return f"sqrt(({push})/({ring.text(-2 * calm - ring.squares(problem.system.errors))}))"
