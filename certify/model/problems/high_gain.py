from typing import Literal, Self

from flint import fmpq
from pydantic import Field, model_validator

from certify.errors import InvalidInput
from certify.model.fields import Model, NotNegative, Number, Positive, optional, require_length, require_shape
from certify.model.problems.common import BaseProblem, Domain
from certify.model.problems.observer import check_goal
from certify.model.system import System


class Given(Model):
    """Values to check. Those left out are searched for."""

    K: list[Number] = Field(description="The gain before scaling: the observer uses gamma^i K_i.")
    P: list[list[Number]] | None = optional("The symmetric matrix of the Lyapunov function.")
    lambda_: Positive | None = optional("The decay margin in the LMI.", alias="lambda")
    alpha1: Positive | None = optional("The weight of the state disturbance in the LMI.")
    alpha2: Positive | None = optional("The weight of the output noise in the LMI.")


class HighGainProblem(BaseProblem):
    """A high-gain observer for a plant in triangular form, whose gamma may vary within an interval."""

    kind: Literal["high_gain"]
    system: System = Field(description="x_i' = x_(i+1) + f_i(x_1..x_i, u) + G1 w, and y = x_1 + G2 w.")
    domain: Domain = []
    sigma: NotNegative = Field(
        default_factory=fmpq, description="gamma may fall no faster than gamma' = -sigma gamma^2. Absent: 0."
    )
    gamma: list[Number] | None = optional("[inf, sup] of gamma. Absent: the best constant is chosen.")
    goal: Literal["l2_gain", "convergence"] | None = optional("Absent: l2_gain if there are disturbances.")
    l2_gain: Positive | None = optional("A value to prove, instead of the least.")
    lipschitz: NotNegative | None = optional("A Lipschitz constant of f, which is checked. Absent: derived.")
    max_gain: Positive | None = optional("A bound on the norm of K. Absent: 1000 for a designed K.")
    given: Given | None = optional("Values to check, instead of designing them.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_goal(self.goal, self.l2_gain, self.system)
        if self.gamma is not None:
            require_length(self.gamma, 2, "gamma", "end of the interval")
            if not 1 <= self.gamma[0] <= self.gamma[1]:
                raise InvalidInput("needs 1 <= inf <= sup", field="gamma")
        if self.given is not None:
            n = len(self.system.states)
            require_length(self.given.K, n, "given.K", "state")
            if (P := self.given.P) is not None:
                require_shape(P, (n, "state"), (n, "state"), "given.P")
                if any(P[i][j] != P[j][i] for i in range(n) for j in range(i)):
                    raise InvalidInput("must be symmetric", field="given.P")
        return self
