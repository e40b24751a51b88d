"""The observer that a certificate is about, and what the certificate guarantees of a run."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from flint import fmpq

from certify.algebra.numbers import to_float
from certify.checker.certificate import check_certificate
from certify.errors import InvalidInput
from certify.model.certificate import Certificate
from certify.model.problems.high_gain import HighGainProblem
from certify.model.problems.observer import ObserverProblem
from certify.model.simulation import HighGain, SimulatedObserver
from certify.model.validation import read_model
from certify.simulation.checks import Guarantee
from certify.simulation.formula import Formula, Scope, dot, from_polynomial, read, squared_norm
from certify.simulation.observers.high_gain import with_high_gain
from certify.simulation.observers.interface import Observer
from certify.simulation.observers.requested import requested_observer
from certify.simulation.plant import Plant
from certify.theorems import high_gain, observer
from certify.theorems.domain import Domain
from certify.theorems.plant import Plant as ExactPlant


def verified_plant(certificate: Certificate, parameters: Mapping[str, fmpq]) -> Plant:
    problem = certificate.problem
    if problem.kind not in _KINDS or not hasattr(problem, "system"):
        cause = f"kind {problem.kind} has no observer to simulate; these have: {', '.join(_KINDS)}"
        raise InvalidInput(cause, "unsupported_kind", "certificate.problem.kind")
    if not (verification := check_certificate(certificate)).valid:
        raise InvalidInput(f"is not valid: {verification.reason}", "invalid_certificate", "certificate")
    return Plant(problem.system, parameters)


def certified_observer(
    certificate: Certificate, plant: Plant, start: Sequence[float], request: SimulatedObserver
) -> tuple[Observer, Guarantee]:
    return _KINDS[certificate.problem.kind](certificate.problem, certificate.witness, plant, start, request)


def _observer(
    problem: ObserverProblem, data: object, plant: Plant, start: Sequence[float], request: SimulatedObserver
) -> tuple[Observer, Guarantee]:
    witness = read_model(observer.Witness, data)
    filled = request.model_copy(update={"gain": witness.gain, "dynamics": problem.observer.dynamics})
    built = requested_observer(plant, start, filled)
    scope = _scope(plant, built)
    guarantee = _dissipation(
        read(witness.lyapunov, scope, "certificate.witness.lyapunov"), witness.l2_gain, plant, built
    )
    return built, _on_domain(guarantee, _domain(problem), scope)


def _high_gain(
    problem: HighGainProblem, data: object, plant: Plant, start: Sequence[float], request: SimulatedObserver
) -> tuple[Observer, Guarantee]:
    witness, domain = read_model(high_gain.Witness, data), _domain(problem)
    design = HighGain.model_construct(K=witness.K, gamma=witness.gamma, sigma=problem.sigma)
    built = with_high_gain(plant, start, design, request.adaptation, domain.box)
    gamma, (low, high) = built.internals["gamma"], witness.gamma
    scaled = [error / gamma**i for i, error in enumerate(plant.errors(built.estimates), start=1)]
    form = dot([dot(scaled, row) for row in witness.P], scaled)
    if witness.l2_gain is not None:
        guarantee = _dissipation(form * high ** (2 * len(scaled)), witness.l2_gain, plant, built)
    else:
        decay = low * witness.lambda_ - 2 * witness.lipschitz * witness.lambda_max
        guarantee = Guarantee(form, squared_norm(scaled) * -decay)
    return built, _on_domain(guarantee, domain, _scope(plant, built))


_KINDS: dict[str, Callable[[Any, object, Plant, Sequence[float], SimulatedObserver], tuple[Observer, Guarantee]]] = {
    "observer": _observer,
    "high_gain": _high_gain,
}


def _dissipation(lyapunov: Formula, l2_gain: fmpq | None, plant: Plant, built: Observer) -> Guarantee:
    """`dV/dt <= -|e|^2/2 + mu^2 |w|^2/2`."""
    supply = squared_norm(list(plant.disturbances.values())) * (l2_gain or fmpq(0)) ** 2
    bound = (supply - squared_norm(plant.errors(built.estimates))) / 2
    return Guarantee(lyapunov, bound, None if l2_gain is None else to_float(l2_gain))


def _domain(problem: ObserverProblem | HighGainProblem) -> Domain:
    return ExactPlant(problem.system, problem.system.errors).domain(problem.domain)


def _on_domain(guarantee: Guarantee, domain: Domain, scope: Scope) -> Guarantee:
    return replace(
        guarantee,
        inequalities=[from_polynomial(g, scope) for g in domain.inequalities],
        equalities=[from_polynomial(h, scope) for h in domain.equalities],
    )


def _scope(plant: Plant, built: Observer) -> Scope:
    errors = dict(zip(plant.system.errors, plant.errors(built.estimates), strict=True))
    return {**plant.scope, **plant.observer_scope(built.estimates), **errors}
