"""A request to run an observer beside its plant, and the answer."""

from collections.abc import Mapping
from typing import Annotated, Literal, Self

from flint import fmpq
from pydantic import AfterValidator, BaseModel, Discriminator, Field, Tag, model_validator

from certify.errors import InvalidInput
from certify.model.certificate import Certificate
from certify.model.fields import Expression, Identifier, Model, NotNegative, Number, Positive, optional, require_length
from certify.model.problems.common import Whole
from certify.model.system import System

# A state beyond this has blown up. It is far above any peaking, and its tenth power is still a float.
BLOW_UP = 1e30

Method = Literal["adaptive", "rk4", "euler"]
Ending = Literal["completed", "blew_up", "undefined"]


def _moderate(value: fmpq) -> fmpq:
    if abs(value) >= int(BLOW_UP):
        raise InvalidInput(f"must be below {BLOW_UP:g} in size")
    return value


def _resolvable(value: fmpq) -> fmpq:
    if value * int(BLOW_UP) < 1:
        raise InvalidInput(f"must be at least {1 / BLOW_UP:.0e}")
    return _moderate(value)


Moderate = Annotated[Number, AfterValidator(_moderate)]
Duration = Annotated[Positive, AfterValidator(_resolvable)]


class Noise(Model):
    """A random signal that takes a new value every `hold` time units."""

    uniform: list[Moderate] | None = optional("[low, high] of a uniform distribution.")
    gaussian: Annotated[NotNegative, AfterValidator(_moderate)] | None = optional(
        "The standard deviation of a normal distribution with mean 0."
    )
    bandwidth: Positive | None = optional(
        "Filters Gaussian noise by a first-order low-pass with this corner, in radians per time unit. "
        "`gaussian` is then the deviation after the filter."
    )
    hold: Duration = Field(description="How long each value lasts.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.uniform is None) == (self.gaussian is None):
            raise InvalidInput("give exactly one of uniform and gaussian", "conflicting_fields")
        if self.uniform is not None:
            require_length(self.uniform, 2, "uniform", "end of the range")
            if self.uniform[0] > self.uniform[1]:
                raise InvalidInput("the low end of the range is above its high end", field="uniform")
            if self.bandwidth is not None:
                raise InvalidInput("only gaussian noise can be filtered", "conflicting_fields", "bandwidth")
        return self


Signal = Annotated[
    Annotated[Expression, Tag("<expression>")] | Annotated[Noise, Tag("<noise>")],
    Discriminator(lambda value: "<noise>" if isinstance(value, Mapping | Noise) else "<expression>"),
]


class HighGain(Model):
    """`xhat' = f(xhat, u) + diag(gamma^i) K (y - h(xhat))`, for a plant with one output."""

    K: list[Number] = Field(description="The gain before scaling, an entry per state.")
    gamma: Annotated[
        Annotated[Moderate, Tag("<constant>")] | Annotated[list[Moderate], Tag("<interval>")],
        Discriminator(lambda value: "<interval>" if isinstance(value, list | tuple) else "<constant>"),
    ] = Field(description="A constant, or [inf, sup]. Without `adaptation`, gamma stays at inf.")
    sigma: NotNegative = Field(
        default_factory=fmpq, description="Under `adaptation`, gamma falls at the rate sigma gamma^2. Absent: 0."
    )

    @property
    def interval(self) -> list[fmpq]:
        return self.gamma if isinstance(self.gamma, list) else [self.gamma, self.gamma]

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_length(self.interval, 2, "gamma", "end of the interval")
        if not 0 < self.interval[0] <= self.interval[1]:
            raise InvalidInput("must be above 0, with inf <= sup", field="gamma")
        return self


class Adaptation(Model):
    """`gamma' = alpha gamma` while the residual is above the threshold, else `-sigma gamma^2`, within [inf, sup]."""

    alpha: Positive = Field(description="The rate of growth.")
    threshold: NotNegative = Field(description="The residual |y - h(xhat)| above which gamma grows.")
    initial: Positive | None = optional("gamma at time 0. Absent: inf.")


class SimulatedObserver(Model):
    """One of `gain`, `dynamics` and `high_gain`. A certificate brings its own, and leaves only `adaptation` open."""

    gain: list[list[Expression]] | None = optional(
        "L in xhat' = f(xhat) + L (y - h(xhat)): a row per state, of numbers or expressions in the estimates."
    )
    dynamics: list[Expression] | None = optional(
        "The derivative of each estimate, in the estimates, the outputs y1, y2, ..., the inputs and t."
    )
    high_gain: HighGain | None = optional("A high-gain observer.")
    adaptation: Adaptation | None = optional("Lets the gamma of a high-gain observer follow the residual.")

    @property
    def families(self) -> list[str]:
        """The fields given that each define an observer."""
        return [name for name, value in self if value is not None and name != "adaptation"]


class Integration(Model):
    """How to solve the differential equations."""

    method: Method | None = optional(
        "adaptive copes with stiffness; rk4 and euler take fixed steps. Absent: rk4 if `step` is given, "
        "euler if the equations take the sign of a state, else adaptive."
    )
    step: Duration | None = optional(
        "The longest step. Absent: the horizon over 1000 (adaptive), 100000 (rk4) or 1000000 (euler)."
    )
    tolerance: Positive | None = optional("The relative error per adaptive step, from 1e-12 to 1e-2. Absent: 1e-8.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.tolerance is not None:
            if self.method not in (None, "adaptive"):
                raise InvalidInput("applies only to the method adaptive", "conflicting_fields", "tolerance")
            if not fmpq(1, 10**12) <= self.tolerance <= fmpq(1, 100):
                raise InvalidInput("must be from 1e-12 to 1e-2", field="tolerance")
        return self


class Simulation(Model):
    """Run the observer of a `certificate`, or any `observer` on a `system`."""

    certificate: Certificate | None = optional("A certificate of an observer. It is verified first.")
    system: System | None = optional("The plant, in place of a certificate.")
    observer: SimulatedObserver = Field(default_factory=SimulatedObserver, description="The observer for `system`.")
    initial_state: list[Moderate] = Field(description="The plant's state at time 0.")
    initial_estimate: list[Moderate] | None = optional("The estimate at time 0. Absent: zeros.")
    horizon: Duration = Field(description="The time at which the run ends.")
    signals: dict[Identifier, Signal] = Field(
        default={},
        description="For each input and disturbance: a number, an expression in t, or noise. Left out: zero.",
    )
    parameters: dict[Identifier, Number] = Field(
        default={}, description="A value for each parameter that the system gives as a range or as null."
    )
    seed: Whole = Field(default=0, ge=0, lt=2**64, description="The same seed gives the same noise.")
    points: Whole = Field(default=1000, ge=2, le=20_000, description="The most rows that the answer may have.")
    integration: Integration = Field(default_factory=Integration, description="How to solve the equations.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        families = self.observer.families
        if self.certificate is not None:
            if self.system is not None:
                raise InvalidInput("give either a certificate or a system", "conflicting_fields", "system")
            if families:
                cause = "the certificate fixes the observer; to run another, give system instead"
                raise InvalidInput(cause, "conflicting_fields", f"observer.{families[0]}")
        elif self.system is None:
            raise InvalidInput("give a certificate, or a system with an observer", "missing_field", "certificate")
        elif len(families) != 1:
            code = "conflicting_fields" if families else "missing_field"
            raise InvalidInput("needs exactly one of gain, dynamics and high_gain", code, "observer")
        return self


class Checks(BaseModel):
    """What was seen at every step of the run, before thinning."""

    inequality_held: bool | None = Field(
        default=None,
        description="Whether the certified inequality held wherever it applies. "
        "Null without a certificate, or if it applied at no step.",
    )
    inequality_steps: int = Field(default=0, description="The number of steps at which it applied.")
    inequality_broken_at: float | None = Field(default=None, description="The first time at which it failed.")
    left_domain_at: float | None = Field(
        default=None, description="The time of the first step outside the certificate's domain. Null if none was."
    )
    l2_gain_seen: float | None = Field(
        default=None,
        description="The root of the error's energy over the disturbances' energy. Null without disturbance.",
    )
    l2_gain_certified: float | None = Field(default=None, description="The certificate's L2 gain.")
    l2_gain_allowed: float | None = Field(
        default=None,
        description="The bound on `l2_gain_seen` that the certificate gives for this run: the certified gain, "
        "raised by the share of the initial error. Null if the run left the domain.",
    )


class Metrics(BaseModel):
    """The error of each state, measured at every step of the run."""

    peak_error: list[float] = Field(description="The largest size.")
    final_error: list[float] = Field(description="The size at the last time.")


class SimulationResult(BaseModel):
    """The trajectories, thinned to at most `points` rows, and what the run showed."""

    ending: Ending = Field(
        description="completed: the horizon was reached. blew_up: a state or its rate grew without bound. "
        "undefined: an expression had no value. The rows stop where the run did."
    )
    summary: str = Field(description="The outcome in words.")
    checks: Checks = Field(description="The run, set against the certificate.")
    metrics: Metrics = Field(description="How large the error was.")
    method: Method = Field(description="The method of integration that was used.")
    steps: int = Field(description="The number of steps taken.")
    state_names: list[str] = Field(description="The columns of `states` and `estimates`.")
    time: list[float] = Field(description="Increasing times, not evenly spaced.")
    states: list[list[float]] = Field(description="The plant's state, a row per time.")
    estimates: list[list[float]] = Field(description="The estimate, a row per time.")
    internals: dict[str, list[float]] = Field(description="The observer's other quantities, such as gamma, by time.")
    signals: dict[str, list[float | None]] = Field(
        description="Each input and disturbance, by time. Null where an expression has no finite value."
    )
