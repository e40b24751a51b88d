"""A certificate: a problem, a witness, and the identities that prove the claim."""

from decimal import Decimal
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, JsonValue, model_validator

from certify.errors import InvalidInput
from certify.limits import enforce
from certify.model.fields import Exact, Model, optional, require_shape
from certify.model.problems import Problem


def _decimals_as_text(value: object, depth: int = 0) -> object:
    enforce("nesting", depth)
    if isinstance(value, dict):
        return {key: _decimals_as_text(entry, depth + 1) for key, entry in value.items()}
    if isinstance(value, list):
        return [_decimals_as_text(entry, depth + 1) for entry in value]
    return str(value) if isinstance(value, Decimal) else value


class Term(Model):
    """`factor * basis' gram basis`, or `factor * multiplier` for an equality of the domain."""

    factor: str = Field(description="1, a product of the domain's inequalities, or one of its equalities.")
    basis: list[str] | None = optional("Polynomials.")
    gram: list[list[Exact]] | None = optional("A positive semidefinite matrix.")
    multiplier: str | None = optional("Any polynomial.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.basis is None) != (self.gram is None) or (self.gram is None) == (self.multiplier is None):
            raise InvalidInput("a term has either basis and gram, or multiplier", "conflicting_fields")
        if self.basis is not None and self.gram is not None:
            size = (len(self.basis), "entry of the basis")
            enforce("gram_size", size[0], "basis")
            require_shape(self.gram, size, size, "gram")
        return self


class Proof(Model):
    """`denominator * polynomial = sum of terms`."""

    name: str = Field(description="The obligation that this proves.")
    polynomial: str = Field(description="For readers: the checker rebuilds it from the problem and the witness.")
    denominator: str | None = optional("A sum of squared monomials. Absent: 1.")
    terms: list[Term] = Field(description="Each is nonnegative on the domain.")


class Certificate(Model):
    """All that is needed to check a claim in exact arithmetic, without a solver."""

    format: Literal[1] = Field(description="The version of this format.")
    problem: Problem = Field(description="The request.")
    witness: Annotated[dict[str, JsonValue], BeforeValidator(lambda value: _decimals_as_text(value))] = Field(
        description="The exact values behind the results."
    )
    proofs: list[Proof] = Field(description="One for each obligation of the theorem.")
