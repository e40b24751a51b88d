"""From the observer of a request to its family."""

from collections.abc import Sequence

from certify.errors import InvalidInput
from certify.model.fields import require_length
from certify.model.problems.observer import Observer as WrittenObserver
from certify.model.simulation import SimulatedObserver
from certify.simulation.observers.high_gain import with_high_gain
from certify.simulation.observers.interface import Observer
from certify.simulation.observers.written import with_dynamics, with_gain
from certify.simulation.plant import Plant


def requested_observer(plant: Plant, start: Sequence[float], request: SimulatedObserver) -> Observer:
    if request.high_gain is not None:
        require_length(request.high_gain.K, len(plant.states), "observer.high_gain.K", "state")
        if len(plant.outputs) != 1:
            raise InvalidInput("a high-gain observer needs exactly one output", "wrong_dimension", "system.outputs")
        return with_high_gain(plant, start, request.high_gain, request.adaptation)
    if request.adaptation is not None:
        raise InvalidInput("applies only to a high-gain observer", "conflicting_fields", "observer.adaptation")
    WrittenObserver(gain=request.gain, dynamics=request.dynamics).check_dimensions(plant.system)
    if request.gain is not None:
        return with_gain(plant, start, request.gain)
    return with_dynamics(plant, start, request.dynamics or ())
