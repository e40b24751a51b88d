from typing import Literal, Self

from flint import fmpq
from pydantic import Field, model_validator

from certify.errors import InvalidInput
from certify.model.fields import NotNegative, Number, optional, require_length
from certify.model.problems.common import BaseProblem
from certify.model.system import System


class HomogeneousProblem(BaseProblem):
    """The gains of a homogeneous observer, whose line i has the correction k_i sign(e1) |e1|^(r_(i+1)/r_1)."""

    kind: Literal["homogeneous"]
    # Each further gain doubles the number of proofs.
    gains: list[Number] = Field(description="k_1 to k_m.", min_length=1, max_length=6)
    degree: Number = Field(
        default_factory=lambda: fmpq(-1),
        description="In [-1, 0]; the weights are r_i = 1 - degree (m - i). Absent: -1, a sliding-mode observer.",
    )
    disturbance_bound: NotNegative | None = optional("A bound to prove on the last line. Absent: the largest found.")
    system: System | None = optional("x_i' = x_(i+1) + f_i(x_1..x_i, u) and y = x_1, to learn which observers apply.")
    hoelder_orders: list[list[Number]] | None = optional(
        "Row i holds the orders of f_i in x_1..x_i, each in [0, 1]. Absent: derived from the equations."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not -1 <= self.degree <= 0:
            raise InvalidInput("must be between -1 and 0", field="degree")
        if self.system is not None:
            require_length(self.gains, len(self.system.states), "gains", "state")
        if self.hoelder_orders is not None:
            if self.system is None:
                raise InvalidInput("Hoelder orders need a system", "missing_field", "system")
            require_length(self.hoelder_orders, len(self.gains), "hoelder_orders", "state")
            for i, row in enumerate(self.hoelder_orders):
                if len(row) != len(self.gains):
                    require_length(row, i + 1, f"hoelder_orders[{i}]", f"state up to {self.system.states[i]}")
                if not all(0 <= order <= 1 for order in row):
                    raise InvalidInput("an order must be between 0 and 1", field=f"hoelder_orders[{i}]")
                if any(order != 1 for order in row[i + 1 :]):
                    raise InvalidInput("the order in a later state is 1, or left out", field=f"hoelder_orders[{i}]")
        return self
