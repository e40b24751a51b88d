"""A plant: its variables and equations."""

from typing import Annotated, Any, Self

from flint import fmpq
from pydantic import Field, PlainSerializer, PlainValidator, WithJsonSchema, WrapValidator, model_validator

from certify.errors import InvalidInput
from certify.limits import enforce
from certify.model.fields import (
    Expression,
    ExpressionText,
    Identifier,
    Model,
    exact_number,
    number_json,
    optional,
    require_length,
    require_shape,
)

_SCALAR = [{"type": "number"}, {"type": "string"}]
_PAIR = {"type": "array", "items": {"anyOf": _SCALAR}, "minItems": 2, "maxItems": 2}


def _parameter(value: object) -> fmpq | tuple[fmpq, fmpq] | None:
    if not isinstance(value, list | tuple):
        return None if value is None else exact_number(value)
    if len(value) != 2:
        raise InvalidInput("a range is [low, high]", "wrong_dimension")
    low, high = map(exact_number, value)
    if low > high:
        raise InvalidInput("the low end of the range is above its high end")
    return low, high


def _parameter_json(value: fmpq | tuple[fmpq, fmpq] | None) -> Any:
    if isinstance(value, tuple):
        return [number_json(end) for end in value]
    return None if value is None else number_json(value)


def _no_merged_keys(data: Any, validate: Any) -> Any:
    result = validate(data)
    if len(result) < len(data):
        raise InvalidInput("two keys are spellings of the same name", "duplicate_name")
    return result


Parameter = Annotated[
    fmpq | tuple[fmpq, fmpq] | None,
    PlainValidator(_parameter),
    PlainSerializer(_parameter_json),
    WithJsonSchema({"anyOf": [*_SCALAR, _PAIR, {"type": "null"}]}),
]
Matrix = list[list[Expression]]


class System(Model):
    """`x' = dynamics`, `y = outputs`; or, by matrices, `x' = A x + B u + f + D w`, `y = C x + E w`."""

    states: list[Identifier] = Field(
        default=[], description="Names of the states. With matrices: x1, x2, ... if absent."
    )
    disturbances: list[Identifier] = Field(default=[], description="Names of the unknown signals.")
    inputs: list[Identifier] = Field(default=[], description="Names of the signals that the observer knows.")
    parameters: Annotated[dict[Identifier, Parameter], WrapValidator(_no_merged_keys)] = Field(
        default={},
        description="Constants: a value, a range [low, high] that the claim must cover, or null for any value.",
    )
    dynamics: list[Expression] = Field(default=[], description="The derivative of each state.")
    outputs: list[Expression] | None = optional("The measurements y1, y2, ...", min_length=1)
    A: Matrix | None = optional("State matrix, in place of `dynamics`.", min_length=1)
    B: Matrix | None = optional("How the inputs enter the states.", min_length=1)
    C: Matrix | None = optional("Output matrix, in place of `outputs`.", min_length=1)
    D: Matrix | None = optional("How the disturbances enter the states.", min_length=1)
    E: Matrix | None = optional("How the disturbances enter the outputs.", min_length=1)
    f: list[Expression] | None = optional("The nonlinear part, added to `A x`.")

    @property
    def errors(self) -> list[str]:
        return [f"e_{name}" for name in self.states]

    @property
    def estimates(self) -> list[str]:
        return [f"{name}_hat" for name in self.states]

    @property
    def output_names(self) -> list[str]:
        return [f"y{i + 1}" for i in range(len(self.outputs or []))]

    @property
    def uncertain(self) -> list[str]:
        """The parameters that have no single value."""
        return [name for name, value in self.parameters.items() if not isinstance(value, fmpq)]

    def require_outputs(self) -> list[ExpressionText]:
        if self.outputs is None:
            raise InvalidInput("an observer needs at least one output", "missing_field", "system.outputs")
        return self.outputs

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._write_out_matrices()
        if not self.states:
            raise InvalidInput("a system needs at least one state", "missing_field", "states")
        require_length(self.dynamics, len(self.states), "dynamics", "state")
        taken = dict.fromkeys(self.errors, "an error") | dict.fromkeys(self.estimates, "an estimate")
        if len(taken) < 2 * len(set(self.states)):
            raise InvalidInput("the error of one state is named as another's estimate", "duplicate_name", "states")
        for field in ("states", "disturbances", "inputs", "parameters"):
            for name in getattr(self, field):
                if name in taken:
                    raise InvalidInput(f"{name} already names {taken[name]}", "duplicate_name", field)
                taken[name] = f"one of the {field}"
            enforce("variables", len(taken) - len(self.states), field)
        return self

    def _write_out_matrices(self) -> None:
        """Turn the matrix form into equations, so that nothing else needs to know of it."""
        for field, needs in (("B", "A"), ("D", "A"), ("f", "A"), ("E", "C")):
            if getattr(self, field) is not None and getattr(self, needs) is None:
                raise InvalidInput(f"{field} needs the matrix {needs}", "missing_field", needs)
        if noise := self.D or self.E:
            self.disturbances = self.disturbances or _numbered("w", len(noise[0]))
        if self.A is not None:
            if self.dynamics:
                raise InvalidInput("give either A or dynamics", "conflicting_fields", "A")
            self.states = self.states or _numbered("x", len(self.A))
            self.inputs = self.inputs or _numbered("u", len(self.B[0]) if self.B else 0)
            rows = self._products(len(self.states), "state", A="states", B="inputs", D="disturbances")
            if self.f is not None:
                require_length(self.f, len(self.states), "f", "state")
                rows = [[*row, f"({extra})"] for row, extra in zip(rows, self.f, strict=True)]
            self.dynamics = [ExpressionText(" + ".join(row) or "0") for row in rows]
        if self.C is not None:
            if self.outputs is not None:
                raise InvalidInput("give either C or outputs", "conflicting_fields", "C")
            rows = self._products(len(self.C), "output", C="states", E="disturbances")
            self.outputs = [ExpressionText(" + ".join(row) or "0") for row in rows]
        self.A = self.B = self.C = self.D = self.E = self.f = None

    def _products(self, count: int, each: str, **vectors: str) -> list[list[str]]:
        """The terms of each row of a sum of matrices times vectors."""
        rows: list[list[str]] = [[] for _ in range(count)]
        for field, vector in vectors.items():
            if (matrix := getattr(self, field)) is not None:
                names = getattr(self, vector)
                require_shape(matrix, (count, each), (len(names), vector[:-1]), field)
                for terms, row in zip(rows, matrix, strict=True):
                    terms += [f"({a})*{name}" for a, name in zip(row, names, strict=True) if a not in ("0", "0.0")]
        return rows


def _numbered(letter: str, count: int) -> list[str]:
    return [f"{letter}{i + 1}" for i in range(count)]
