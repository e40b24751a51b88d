"""The error of a homogeneous observer converges on a chain of integrators."""

from certify.model.fields import Expression, Model, NotNegative, Positive


class Witness(Model):
    lyapunov: Expression
    disturbance_bound: NotNegative
    positivity_margin: Positive
    decrease_margin: Positive
