from typing import Annotated, Literal, Self

from flint import fmpq
from pydantic import Field, PlainSerializer, PlainValidator, WithJsonSchema, model_validator

from certify.errors import InvalidInput
from certify.model.fields import Expression, Identifier, exact_number, number_json, optional, require_length
from certify.model.problems.common import BaseProblem, Domain
from certify.model.system import System

_LIST = {"type": "array", "items": {"anyOf": [{"type": "number"}, {"type": "string"}]}}


def _read_rates(value: object, place: str = "") -> list[object]:
    if not isinstance(value, list | tuple):
        raise InvalidInput("expected a list of numbers, or one such list per output", field=place)
    if not place and any(isinstance(entry, list | tuple) for entry in value):
        return [_read_rates(row, f"[{i}]") for i, row in enumerate(value)]
    rates: list[object] = []
    for i, entry in enumerate(value):
        try:
            if (rate := exact_number(entry)) <= 0:
                raise InvalidInput("must be above 0")
        except InvalidInput as error:
            raise error.within(f"{place}[{i}]") from None
        rates.append(rate)
    return rates


def _rates_json(rates: list[fmpq] | list[list[fmpq]]) -> list[object]:
    return [_rates_json(entry) if isinstance(entry, list) else number_json(entry) for entry in rates]


Rates = Annotated[
    list[fmpq] | list[list[fmpq]],
    PlainValidator(lambda value: _read_rates(value)),
    PlainSerializer(_rates_json),
    WithJsonSchema({"anyOf": [_LIST, {"type": "array", "items": _LIST}]}),
]


class BacksteppingProblem(BaseProblem):
    """A locally convergent observer for any smooth observable plant, with a gain that depends on the estimate."""

    kind: Literal["backstepping"]
    system: System = Field(description="The plant.")
    c: Rates | None = optional(
        "Decay rates, one per state. As a list per output, the lengths are the observability indices. Absent: all 1."
    )
    feedback: dict[Identifier, Expression] = Field(
        default={}, description="Inputs that are set to expressions in the estimates, parameters and other inputs."
    )
    domain: Domain = []

    @property
    def flat_c(self) -> list[fmpq]:
        if self.c is None:
            return [fmpq(1)] * len(self.system.states)
        return [rate for entry in self.c for rate in (entry if isinstance(entry, list) else [entry])]

    @property
    def indices(self) -> list[int] | None:
        """How many coordinates each output starts, if `c` says so."""
        return [len(entry) for entry in self.c or [] if isinstance(entry, list)] or None

    @property
    def free_inputs(self) -> dict[str, list[str]]:
        """Each input without feedback, with the names of its derivatives in time: `u_dot1`, `u_dot2`, ..."""
        orders = range(1, 2 * len(self.system.states) + 1)
        return {u: [f"{u}_dot{k}" for k in orders] for u in self.system.inputs if u not in self.feedback}

    @model_validator(mode="after")
    def _check(self) -> Self:
        system, outputs = self.system, self.system.require_outputs()
        if self.indices is not None:
            require_length(self.indices, len(outputs), "c", "output")
        require_length(self.flat_c, len(system.states), "c", "state")
        for name in self.feedback:
            if name not in system.inputs:
                raise InvalidInput(f"{name} is not one of system.inputs", "undeclared_name", f"feedback.{name}")
        declared = {*system.states, *system.errors, *system.disturbances, *system.inputs, *system.parameters}
        for u, derivatives in self.free_inputs.items():
            if clash := sorted(declared.intersection(derivatives)):
                raise InvalidInput(f"{clash[0]} already names a derivative of {u}", "duplicate_name", "system")
        return self
