"""From a request to its answer: set up, integrate, check and thin."""

import math
from collections.abc import Sequence

import numpy as np
from flint import fmpq

from certify.algebra.numbers import to_float
from certify.model.fields import require_length
from certify.model.simulation import Checks, Metrics, Simulation, SimulationResult
from certify.simulation.certified import certified_observer, verified_plant
from certify.simulation.checks import Guarantee, Monitor, energy_ratio
from certify.simulation.experiment import Experiment
from certify.simulation.integration import Run
from certify.simulation.observers.requested import requested_observer
from certify.simulation.plant import Plant
from certify.simulation.summary import summarize
from certify.simulation.tape import play
from certify.simulation.thinning import Thinner


def run_simulation(request: Simulation) -> SimulationResult:
    if request.certificate is not None:
        plant = verified_plant(request.certificate, request.parameters)
    else:
        assert request.system is not None  # The request has one or the other.
        plant = Plant(request.system, request.parameters)
    state = starting_values(plant, request.initial_state, "initial_state")
    estimate = starting_values(plant, request.initial_estimate, "initial_estimate")
    if request.certificate is not None:
        observer, guarantee = certified_observer(request.certificate, plant, estimate, request.observer)
    else:
        observer, guarantee = requested_observer(plant, estimate, request.observer), None
    experiment = Experiment(plant, state, observer, request.signals)
    run = Run(experiment, request.integration, to_float(request.horizon), request.seed)
    return follow(run, guarantee, request.points)


def follow(run: Run, guarantee: Guarantee | None, points: int) -> SimulationResult:
    """Carry out a run. Checks and metrics see every step, and only the rows of the answer are thinned."""
    experiment = run.experiment
    plant, observer, n = experiment.plant, experiment.observer, len(experiment.errors)
    shaped = [*experiment.errors, *plant.states, *observer.estimates, *observer.internals.values()]
    shown = experiment.tape([plant.time, *shaped, *experiment.signals.values()])
    energies = experiment.tape([experiment.error_energy, experiment.disturbance_energy])
    monitor = None if guarantee is None else Monitor(experiment, guarantee)
    thinner, peaks = Thinner(points, len(shaped)), np.zeros(n)
    for steps in run:
        rows = play(shown, steps)
        thinner.add(rows)
        peaks = np.maximum(peaks, [np.abs(rows[:, 1 + i]).max() for i in range(n)])
        if monitor is not None:
            monitor.add(steps)

    error_energy, disturbance_energy = play(energies, steps[-1:])[0].tolist()
    checks = Checks() if monitor is None else monitor.checks
    checks.l2_gain_seen = energy_ratio(error_energy, disturbance_energy)
    checks.l2_gain_allowed = None if monitor is None else monitor.allowed_gain(disturbance_energy)
    widths = [1, n, n, n, len(observer.internals)]
    time, errors, states, estimates, internals, signals = np.hsplit(thinner.rows(), np.cumsum(widths))
    result = SimulationResult(
        ending=run.ending,
        summary="",
        checks=checks,
        metrics=Metrics(peak_error=peaks.tolist(), final_error=np.abs(errors[-1]).tolist()),
        method=run.method,
        steps=run.steps,
        state_names=plant.system.states,
        time=time[:, 0].tolist(),
        states=states.tolist(),
        estimates=estimates.tolist(),
        internals=dict(zip(observer.internals, internals.T.tolist(), strict=True)),
        signals={
            name: [value if math.isfinite(value) else None for value in values]
            for name, values in zip(experiment.signals, signals.T.tolist(), strict=True)
        },
    )
    result.summary = summarize(result, certified=monitor is not None)
    return result


def starting_values(plant: Plant, values: Sequence[fmpq] | None, field: str) -> list[float]:
    start = [0.0] * len(plant.states) if values is None else [to_float(value) for value in values]
    require_length(start, len(plant.states), field, "state")
    return start
