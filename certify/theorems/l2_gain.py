"""A system has L2 gain at most mu if some V >= 0 with V(0) = 0 has dV/dt <= -|z|^2/2 + mu^2 |w|^2/2.

It is also input-to-state stable if V >= epsilon |x|^2 and dV/dt <= -epsilon |x|^2 + mu^2 |w|^2/2.
"""

from collections.abc import Mapping

from certify.algebra.affine import Affine, Operand
from certify.algebra.numbers import decimal_text
from certify.algebra.polynomials import variables_of
from certify.model.fields import Exact, Expression, Model, NotNegative, Positive
from certify.model.problems.l2_gain import L2GainProblem
from certify.theorems.dissipation import Dissipation, checked_gain
from certify.theorems.domain import Domain
from certify.theorems.lifting import Lifting
from certify.theorems.plant import Plant
from certify.theorems.statement import Obligation, Statement, read_witness, require


class Witness(Model):
    lyapunov: Expression
    l2_gain: NotNegative
    epsilon: Positive | None = None
    level: Positive | None = None
    domain_point: dict[str, Exact] | None = None


class DisturbedSystem:
    """`lifted` turns function terms into slopes, for a proof. Otherwise they stay exact, for a counterexample."""

    def __init__(self, problem: L2GainProblem, lifted: bool = True) -> None:
        system = problem.system
        self.plant = plant = Plant(system)
        self.ring = plant.ring
        rates = plant.dynamics()
        watched = plant.outputs() if system.outputs else [self.ring[name] for name in system.states]
        domain, facts = plant.domain(problem.domain), Domain()
        if lifted:
            lifting = Lifting(self.ring, [*system.states, *system.disturbances], plant.slopes)
            rates, watched = list(map(lifting.lift, rates)), list(map(lifting.lift, watched))
            facts = lifting.facts(domain.box)
        self.rates = dict(zip(system.states, rates, strict=True))
        self.cost = sum((z**2 for z in watched), self.ring.zero) / 2
        self.setting = Dissipation(plant, system.states, system.uncertain, domain, facts)

    def gain_obligations(self, V: Affine, gain_squared: Operand) -> list[Obligation]:
        rate = self.setting.rate(V, self.rates)
        return [self.setting.inequality(rate, self.cost, gain_squared, "dissipation"), self.setting.positivity(V, 0)]

    def iss_obligations(self, V: Affine, gain_squared: Operand, epsilon: Operand) -> list[Obligation]:
        rate, decay = self.setting.rate(V, self.rates), Affine(self.ring.squares(self.rates)) * epsilon
        return [
            self.setting.inequality(rate, decay, gain_squared, "decay"),
            self.setting.positivity(V, epsilon, "growth"),
        ]


def state(problem: L2GainProblem, data: Mapping[str, object]) -> Statement:
    witness, system = read_witness(Witness, data), DisturbedSystem(problem)
    setting, mu = system.setting, witness.l2_gain
    V = setting.checked_function(witness.lyapunov, problem.lyapunov.function, witness.domain_point)
    checked_gain(mu, problem.l2_gain, wanted=True)
    for name in sorted(variables_of(V).intersection(problem.system.uncertain)):
        require(setting.domain.is_bounded(name), f"V depends on {name}, which has no range")

    watched = "the outputs" if problem.system.outputs else "the state"
    statement = Statement(
        f"On the domain, V >= 0 and dV/dt <= -|z|^2/2 + mu^2 |w|^2/2 with mu = {decimal_text(mu)}, so the L2 gain"
        f" from the disturbances to {watched} z is at most mu.",
        system.gain_obligations(Affine(V), mu**2),
        {"iss": witness.epsilon is not None},
        system.plant.assumptions(problem.domain, observed=False),
    )
    if witness.epsilon is None:
        statement.claim += " Input-to-state stability is not claimed."
    else:
        statement.obligations += system.iss_obligations(Affine(V), mu**2, witness.epsilon)
        statement.claim += " V is also an ISS Lyapunov function, so the system is input-to-state stable there."
    setting.add_bounds(statement, V, mu, witness.level)
    return statement
