"""A polynomial written as a sum of squares times constraints, in exact numbers."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

from flint import fmpq

from certify.algebra.matrices import is_semidefinite
from certify.algebra.polynomials import Poly, is_sum_of_even_monomials, positions, terms_of, variable
from certify.model.certificate import Proof, Term


class Squares(NamedTuple):
    factor: Poly
    basis: list[Poly]
    gram: list[list[fmpq]]


class Multiple(NamedTuple):
    equality: Poly
    multiplier: Poly


@dataclass(frozen=True)
class Decomposition:
    """`denominator * polynomial` is the sum of `squares` and `multiples`."""

    polynomial: Poly
    denominator: Poly
    squares: list[Squares] = field(default_factory=list)
    multiples: list[Multiple] = field(default_factory=list)

    def weakened_to(self, larger: Poly) -> "Decomposition | None":
        """The same for a polynomial that is larger by plain squares, as after rounding a bound to its safe side."""
        surplus = self.denominator * (larger - self.polynomial)
        if not is_sum_of_even_monomials(surplus):
            return None
        context = larger.context()
        plain = [
            Squares(context.constant(1), [context.term(1, [int(p) // 2 for p in monomial])], [[coefficient]])
            for monomial, coefficient in zip(surplus.monoms(), surplus.coeffs(), strict=True)
        ]
        return replace(self, polynomial=larger, squares=self.squares + plain)

    def times_square_of(self, root: Poly) -> "Decomposition":
        return Decomposition(
            self.polynomial * root**2,
            self.denominator,
            [term._replace(basis=[entry * root for entry in term.basis]) for term in self.squares],
            [term._replace(multiplier=term.multiplier * root**2) for term in self.multiples],
        )

    def as_proof(self, name: str) -> Proof:
        terms = [
            Term.model_construct(factor=str(factor), basis=list(map(str, basis)), gram=gram)
            for factor, basis, gram in self.squares
        ]
        terms += [Term(factor=str(equality), multiplier=str(multiplier)) for equality, multiplier in self.multiples]
        denominator = None if self.denominator.is_one() else str(self.denominator)
        return Proof.model_construct(name=name, polynomial=str(self.polynomial), denominator=denominator, terms=terms)


def gram_of_quadratic(polynomial: Poly) -> Squares:
    """The only Gram matrix that a polynomial of degree at most 2 has."""
    context, entries = polynomial.context(), {}
    for powers, coefficient in terms_of(polynomial):
        first, second, *_ = *(name for name, power in powers.items() for _ in range(power)), "", ""
        entries[first, second] = entries[second, first] = coefficient if first == second else coefficient / 2
    present = {name for name, _ in entries}
    names = [name for name in ("", *positions(context)) if name in present]
    basis = [variable(name, polynomial) if name else context.constant(1) for name in names]
    return Squares(context.constant(1), basis, [[entries.get((a, b), fmpq(0)) for b in names] for a in names])


def decompose_directly(polynomial: Poly) -> Decomposition | None:
    """The cases that need no solver: a nonnegative quadratic, or a sum of squared monomials."""
    one = polynomial.context().constant(1)
    if polynomial.is_zero() or polynomial.total_degree() > 2:
        return Decomposition(one - 1, one).weakened_to(polynomial)
    squares = gram_of_quadratic(polynomial)
    return Decomposition(polynomial, one, [squares]) if is_semidefinite(squares.gram) else None
