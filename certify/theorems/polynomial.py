"""A polynomial is nonnegative on a domain. A symmetric matrix M is semidefinite there if z'Mz is nonnegative."""

import re
from collections.abc import Mapping

from certify.algebra.affine import Affine, Operand
from certify.algebra.expression import Call, Name, Node, names_in, walk
from certify.algebra.numbers import decimal_text, float_below
from certify.algebra.polynomials import Poly
from certify.algebra.ring import Ring
from certify.errors import InvalidInput
from certify.limits import enforce
from certify.model.fields import Exact, ExpressionText, Model
from certify.model.problems.polynomial import PolynomialProblem
from certify.theorems.domain import read_domain
from certify.theorems.nonempty import require_point
from certify.theorems.statement import Obligation, Statement, Structure, read_witness, require


class Witness(Model):
    lower_bound: Exact | None = None
    domain_point: dict[str, Exact] | None = None


class PolynomialClaim:
    """`polynomial >= bound * unit`, where `unit` is 1, or |z|^2 for a matrix. Epsilon is already subtracted."""

    def __init__(self, problem: PolynomialProblem) -> None:
        given = problem.polynomial
        entries = [entry for row in given for entry in row] if isinstance(given, list) else [given]
        self.written = written = list(dict.fromkeys(name for entry in entries for name in names_in(entry.tree)))
        sides = [side for r in problem.domain for c in r.comparisons for side in (c.smaller, c.larger)]
        self.names, vectors = _variables(written, sides)
        self.directions = [f"_z{i + 1}" for i in range(len(given))] if isinstance(given, list) else []
        self.ring = ring = Ring([*self.names, *self.directions])
        scope = ring.scope(self.names)
        self.domain = read_domain(problem.domain, ring, scope, vectors)
        if isinstance(given, list):
            self.unit = ring.squares(self.directions)
            self.polynomial = self._quadratic_form(given, scope) - (problem.epsilon or 0) * self.unit
        else:
            self.unit = ring.one
            self.polynomial = given.expand(ring, scope, "polynomial") - (problem.epsilon or 0) * ring.squares(written)

    def _quadratic_form(self, matrix: list[list[ExpressionText]], scope: Mapping[str, Poly]) -> Poly:
        form, z = self.ring.zero, [self.ring[name] for name in self.directions]
        for i, row in enumerate(matrix):
            for j in range(i + 1):
                entry = row[j].expand(self.ring, scope, f"polynomial[{i}][{j}]")
                if entry != matrix[j][i].expand(self.ring, scope, f"polynomial[{j}][{i}]"):
                    cause = f"the matrix is not symmetric: this differs from polynomial[{j}][{i}]"
                    raise InvalidInput(cause, field=f"polynomial[{i}][{j}]")
                form = form + entry * z[i] * z[j] * (1 if i == j else 2)
        return form

    def obligation(self, bound: Operand) -> Obligation:
        structure = Structure(tuple(self.directions), (tuple(self.directions), tuple(self.names)))
        return Obligation("nonnegativity", self.polynomial - Affine(self.unit) * bound, self.domain, structure)


def _variables(written: list[str], sides: list[Node]) -> tuple[list[str], dict[str, list[str]]]:
    """The variables in natural order, and the meaning of `norm(x)`: x1, x2, ..., or else all of them."""
    norms = [
        node.operands for side in sides for node in walk(side) if isinstance(node, Call) and node.function == "norm"
    ]
    stems = {operands[0].name for operands in norms if len(operands) == 1 and isinstance(operands[0], Name)}
    every = {*written, *(name for side in sides for name in names_in(side) if name not in stems)}
    names = sorted(every, key=lambda name: (name.rstrip("0123456789"), len(name), name))
    enforce("variables", len(names), "polynomial")
    if reserved := [name for name in names if name.startswith("_")]:
        raise InvalidInput(f"{reserved[0][:40]} is reserved: a name starts with a letter", "invalid_name", "polynomial")
    # x10 is no entry of x1, though x1_0 is.
    vectors = {stem: [name for name in names if re.fullmatch(rf"{stem}(_|(?<!\d))\d+", name)] for stem in stems}
    return names, {stem: entries or (names if stem == "x" else []) for stem, entries in vectors.items()}


def state(problem: PolynomialProblem, data: Mapping[str, object]) -> Statement:
    witness, claim = read_witness(Witness, data), PolynomialClaim(problem)
    bound = witness.lower_bound
    require(
        (bound is None) == (problem.goal == "nonnegative"), "the witness must have a lower_bound exactly for that goal"
    )
    require_point(claim.domain, witness.domain_point)

    subject = "Every eigenvalue of the matrix" if claim.directions else "The polynomial"
    if problem.epsilon:
        size = "" if claim.directions else f"*({claim.ring.squares(claim.written)})"
        subject += f", less {decimal_text(problem.epsilon)}{size},"
    place = f"wherever {'; '.join(problem.domain)}" if problem.domain else "everywhere"
    return Statement(
        f"{subject} is at least {'0' if bound is None else decimal_text(bound)} {place}.",
        [claim.obligation(bound or 0)],
        {} if bound is None else {"lower_bound": float_below(bound)},
    )
