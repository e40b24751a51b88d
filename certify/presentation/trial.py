"""A run of a certified observer that also tracks the bounds which its certificate gives for that run."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from certify.algebra.numbers import to_float
from certify.model.simulation import Simulation, SimulationResult
from certify.presentation.envelope import envelope_of
from certify.simulation.certified import certified_observer
from certify.simulation.checks import Guarantee
from certify.simulation.experiment import Experiment
from certify.simulation.formula import Formula, squared_norm, variable
from certify.simulation.integration import Run
from certify.simulation.kernels import Floats
from certify.simulation.observers.interface import Observer, State
from certify.simulation.plant import Plant
from certify.simulation.run import follow, starting_values


@dataclass
class Trial:
    """`curves` has a value per time, and NaN for a bound wherever the certificate does not apply."""

    request: Simulation
    result: SimulationResult
    curves: dict[str, Floats]


def run_trial(plant: Plant, request: Simulation) -> Trial:
    """`plant` must come from `verified_plant`, for the request's certificate and parameters."""
    assert request.certificate is not None
    state = starting_values(plant, request.initial_state, "initial_state")
    estimate = starting_values(plant, request.initial_estimate, "initial_estimate")
    observer, guarantee = certified_observer(request.certificate, plant, estimate, request.observer)
    envelope = envelope_of(request.certificate)
    decay = envelope.decay if envelope else 0.0
    tracking = _tracking(observer, plant, guarantee, decay)
    experiment = Experiment(plant, state, tracking, request.signals)
    result = follow(
        Run(experiment, request.integration, to_float(request.horizon), request.seed), guarantee, request.points
    )
    tracked = {name: np.array(result.internals.pop(name)) for name in tracking.internals.keys() - observer.internals}

    time = np.array(result.time)
    curves = {"error": np.linalg.norm(np.array(result.states) - np.array(result.estimates), axis=1)}
    if guarantee is not None:
        stored, gain = tracked["<V>"][0], guarantee.l2_gain
        applies = np.where(_covered(result, guarantee, tracked), 1, np.nan)
        if envelope is not None:
            ceiling = stored * np.exp(-decay * time) + (gain or 0) ** 2 / 2 * np.maximum(tracked["<faded>"], 0)
            curves["error bound"] = np.sqrt(ceiling / envelope.floor) * applies
        if gain is not None:
            curves["energy"] = tracked["<error>"]
            curves["energy bound"] = (2 * stored + gain**2 * tracked["<noise>"]) * applies
        else:
            curves |= {"V": tracked["<V>"], "V bound": (stored + tracked["<allowed>"]) * applies}
    return Trial(request, result, curves)


def _tracking(observer: Observer, plant: Plant, guarantee: Guarantee | None, decay: float) -> Observer:
    """As states, the integrals are as accurate as the run. Their names are none that a request can spell."""
    if guarantee is None:
        return observer
    noise, faded = squared_norm(list(plant.disturbances.values())), variable("<faded>")
    rates = {"<error>": squared_norm(plant.errors(observer.estimates)), "<noise>": noise}
    if guarantee.l2_gain is None:
        rates["<allowed>"] = guarantee.rate_bound
    integrals = [State(variable(name), rate, 0) for name, rate in rates.items()] + [
        State(faded, noise - faded * decay, 0)
    ]
    shown: dict[str, Formula] = {str(state.variable.name): state.variable for state in integrals}
    return replace(
        observer, states=observer.states + integrals, internals=observer.internals | shown | {"<V>": guarantee.lyapunov}
    )


def _covered(result: SimulationResult, guarantee: Guarantee, tracked: Mapping[str, Floats]) -> NDArray[np.bool_]:
    """A bound that was integrated along the run is lost for good once the run breaks an assumption."""
    left = result.checks.left_domain_at
    inside = np.array(result.time) < (np.inf if left is None else left)
    return inside if guarantee.l2_gain is not None else inside & (tracked["<noise>"] == 0)
