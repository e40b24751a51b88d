"""The request models, one module per kind. A kind is registered by its place in `Problem`."""

from typing import Annotated

from pydantic import Field

from certify.model.problems.backstepping import BacksteppingProblem
from certify.model.problems.high_gain import HighGainProblem
from certify.model.problems.homogeneous import HomogeneousProblem
from certify.model.problems.increasing_gain import IncreasingGainProblem
from certify.model.problems.l2_gain import L2GainProblem
from certify.model.problems.observer import ObserverProblem
from certify.model.problems.polynomial import PolynomialProblem
from certify.model.problems.stability import StabilityProblem

Problem = Annotated[
    ObserverProblem
    | HighGainProblem
    | HomogeneousProblem
    | PolynomialProblem
    | L2GainProblem
    | StabilityProblem
    | IncreasingGainProblem
    | BacksteppingProblem,
    Field(discriminator="kind"),
]
