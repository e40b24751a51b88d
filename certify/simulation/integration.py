"""Chooses the method, drives it over the horizon, and holds it to the limit on steps."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from certify.algebra.numbers import to_float
from certify.errors import LimitExceeded
from certify.limits import enforce
from certify.model.simulation import Ending, Integration, Method
from certify.simulation.experiment import Experiment
from certify.simulation.kernels import Floats, Stop, adaptive_steps, fixed_steps
from certify.simulation.noise import windows

_DEFAULT_STEPS = {"adaptive": 1_000, "rk4": 100_000, "euler": 1_000_000}
_DEFAULT_TOLERANCE = 1e-8
_NODES_AND_WEIGHTS = {"euler": ([0.0], [1.0]), "rk4": ([0, 1 / 2, 1 / 2, 1], [1 / 6, 1 / 3, 1 / 3, 1 / 6])}
_ENDINGS: dict[Stop, Ending] = {Stop.BLEW_UP: "blew_up", Stop.UNDEFINED: "undefined"}
_LOG_SIZE = 2**18
# No transient takes this many steps, so the pace over them shows what the rest of the run will need.
_PACE_STEPS = 500_000


class Run:
    """Iterating gives the point at every step, some thousands at a time. Then `ending` and `steps` are known."""

    def __init__(self, experiment: Experiment, settings: Integration, horizon: float, seed: int) -> None:
        self.experiment, self.horizon, self.seed = experiment, horizon, np.random.SeedSequence(seed)
        self.method = _method(settings, experiment)
        self.longest = horizon / _DEFAULT_STEPS[self.method] if settings.step is None else to_float(settings.step)
        self.tolerance = _DEFAULT_TOLERANCE if settings.tolerance is None else to_float(settings.tolerance)
        self.ending: Ending = "completed"
        self.steps = 0
        self._milestone = (0, 0.0)
        shorten = "or shorten the horizon"
        field = "integration.method" if settings.step is None else "integration.step"
        _limit(horizon / self.longest, field, f"take longer steps, {shorten}")
        for name, noise in experiment.noises.items():
            _limit(horizon / to_float(noise.hold), f"signals.{name}.hold", f"hold each value longer, {shorten}")

    def __iter__(self) -> Iterator[Floats]:
        point = np.zeros(len(self.experiment.arguments))
        point[1 : 1 + len(self.experiment.states)] = [state.initial for state in self.experiment.states]
        advance = self._integrator(np.abs(point).max())
        for breaks, held in windows(self.experiment.noises, self.horizon, self.seed):
            stop = Stop.LOG_FULL
            while stop == Stop.LOG_FULL:
                log = np.empty((_LOG_SIZE // len(point), len(point)))
                stop, logged = advance(self.longest, breaks, held, point, log)
                self.steps += logged
                self._check_pace(point[0], stop)
                if logged:
                    yield log[:logged]
            if stop != Stop.FINISHED:
                self.ending = _ENDINGS[stop]
                break
        yield point[np.newaxis]

    def _integrator(self, initial_size: float) -> Callable[[float, Floats, Floats, Floats, Floats], tuple[Stop, int]]:
        equations = self.experiment.equations()
        if self.method != "adaptive":
            nodes, weights = _NODES_AND_WEIGHTS[self.method]
            return partial(fixed_steps, equations, np.array(nodes), np.array(weights))
        # Near zero the error is absolute, on a scale that follows a plant whose states are all small.
        floor = 1e-2 * (initial_size if 1e-15 < initial_size < 1 else 1)
        allowed = np.array([self.tolerance, self.tolerance * floor])
        first = np.array([1e-6 * min(self.longest, self.horizon)])
        return partial(adaptive_steps, equations, self.experiment.jacobian(), allowed, first)

    def _check_pace(self, time: float, stop: Stop) -> None:
        needed = float(self.steps)
        steps_then, time_then = self._milestone
        if stop == Stop.LOG_FULL and self.method == "adaptive" and self.steps - steps_then >= _PACE_STEPS:
            needed += (self.steps - steps_then) * (self.horizon - time) / (time - time_then)
            self._milestone = (self.steps, time)
        advice = f"it reached t = {time:.6g} in {self.steps} steps; shorten the horizon"
        if self.method == "adaptive":
            advice += ", loosen integration.tolerance, or take fixed steps if a rate switches or oscillates fast"
        _limit(needed, "horizon", advice)


def _method(settings: Integration, experiment: Experiment) -> Method:
    if settings.method is not None:
        return settings.method
    if settings.tolerance is not None:
        return "adaptive"
    if settings.step is not None:
        return "rk4"
    return "euler" if experiment.may_slide() else "adaptive"


def _limit(steps: float, field: str, advice: str) -> None:
    try:
        enforce("simulation_steps", round(steps), field)
    except LimitExceeded as error:
        cause = f"{error.cause}: the run needs {steps:.3g} or more; {advice}"
        raise LimitExceeded(cause, error.code, field) from None
