"""The backstepping observer."""

from certify.model.fields import Exact, Expression, Model, Positive


class Witness(Model):
    """The observer is xhat' = f(xhat, u) + gain (y - h(xhat, u)), where u follows the problem's `feedback`.

    `gain` has a row per state and a column per output. Its entries may hold quotients, sin, cos, tanh and exp of the
    estimates, the parameters without a value, and the problem's `free_inputs` with their derivatives `u_dot1`, ...
    """

    gain: list[list[Expression]]
    c: list[list[Positive]]
    mixing: list[list[Expression]] | None = None
    regular_point: dict[str, Exact] | None = None
    lyapunov: Expression | None = None
    level: Positive | None = None
    decay_rate: Positive | None = None
    epsilon: Positive | None = None
    domain_point: dict[str, Exact] | None = None
