"""A system's equations as formulas, with a value for every parameter."""

from collections.abc import Iterable, Mapping, Sequence

from flint import fmpq

from certify.algebra.expression import Name
from certify.algebra.numbers import decimal_text
from certify.algebra.ring import undeclared
from certify.errors import InvalidInput
from certify.model.system import System
from certify.simulation.formula import PI, ZERO, Formula, Scope, constant, read_all, substitute, variable


class Plant:
    """`states' = rates`, with `outputs`. An observer sees those only through the variables `measured`."""

    def __init__(self, system: System, values: Mapping[str, fmpq]) -> None:
        self.system = system
        self.time = variable("t")
        self.states = [variable(name) for name in system.states]
        self.inputs = {name: variable(name) for name in system.inputs}
        self.disturbances = {name: variable(name) for name in system.disturbances}
        self.measured = [variable(name) for name in system.output_names]
        self.parameters = {name: constant(value) for name, value in _parameter_values(system, values).items()}
        # What an observer may know, apart from the outputs. A declared name hides t and pi.
        builtin = {"t": self.time, "pi": PI}
        hidden = {*system.states, *system.disturbances}
        self.known = {name: f for name, f in builtin.items() if name not in hidden} | self.parameters | self.inputs

        self.scope = dict(zip(system.states, self.states, strict=True)) | self.disturbances | self.known
        self.rates = read_all(system.dynamics, self.scope, "system.dynamics")
        self.outputs = read_all(system.require_outputs(), self.scope, "system.outputs")

    def nominal(self, formulas: Sequence[Formula], at: Sequence[Formula]) -> list[Formula]:
        """The formulas at another state, with no disturbance."""
        images = dict(zip(self.states, at, strict=True)) | dict.fromkeys(self.disturbances.values(), ZERO)
        return substitute(formulas, images)

    def residuals(self, estimates: Sequence[Formula]) -> list[Formula]:
        return [y - h for y, h in zip(self.measured, self.nominal(self.outputs, estimates), strict=True)]

    def errors(self, estimates: Sequence[Formula]) -> list[Formula]:
        return [x - estimate for x, estimate in zip(self.states, estimates, strict=True)]

    def observer_scope(self, estimates: Sequence[Formula]) -> Scope:
        return dict(zip(self.system.estimates, estimates, strict=True)) | self.known


def require_declared(names: Iterable[str], declared: Sequence[str], field: str, what: str) -> None:
    for name in names:
        if name not in declared:
            cause = undeclared(Name(name), declared).cause if declared else f"the system has no {what}"
            raise InvalidInput(cause, "undeclared_name", f"{field}.{name}")


def _parameter_values(system: System, chosen: Mapping[str, fmpq]) -> dict[str, fmpq]:
    require_declared(chosen, system.uncertain, "parameters", "parameter without a value")
    values = {}
    for name, declared in system.parameters.items():
        field = f"parameters.{name}"
        if not isinstance(declared, fmpq) and name not in chosen:
            raise InvalidInput("needs a value, as the system leaves it open", "missing_field", field)
        if isinstance(declared, tuple) and not declared[0] <= chosen[name] <= declared[1]:
            raise InvalidInput(f"must be in its range [{', '.join(map(decimal_text, declared))}]", field=field)
        values[name] = declared if isinstance(declared, fmpq) else chosen[name]
    return values
