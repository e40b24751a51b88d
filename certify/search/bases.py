"""The monomials that may stand in each Gram basis and multiplier. Pruning removes more of them later."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from certify.algebra.polynomials import positions, variables_of
from certify.limits import current_limits
from certify.search.arrays import Integers, keys_of
from certify.search.constraints import multiplied_inequalities
from certify.search.identity import Block, Factor, Identity, Multiplier, Target
from certify.search.sparsity import SignSymmetry, term_cliques, variable_cliques

Sparsity = Literal["terms", "cliques", "dense"]


class TooLarge(Exception):
    """A relaxation that would pass a limit on size or memory."""


@dataclass(frozen=True)
class Form:
    """How rich the bases are. In a `lean` one, a disturbance is never multiplied by another variable."""

    extra_degree: int = 0
    sparsity: Sparsity = "dense"
    lean: bool = False
    products: int = 1  # The most constraints in one factor.


class BasisChooser:
    """Lays out the identities for one target."""

    def __init__(self, target: Target) -> None:
        self.target, structure = target, target.obligation.structure
        self.domain, context = target.domain, target.denominator.context()
        self.one = Factor(context.constant(1))
        names = positions(context)

        def mask(chosen: Collection[str]) -> np.ndarray:
            return np.array([name in chosen for name in names])

        self.vanishing = mask(structure.vanishing)
        self.disturbances = mask(structure.disturbances)
        self.equalities = [Factor(h) for h in self.domain.equalities]
        self.binding = [Factor(g) for g in self.domain.inequalities] + self.equalities
        constrained = mask(variables_of(*self.domain.constraints))
        used = np.flatnonzero(constrained | target.support.any(axis=0))
        self.used: list[int] = used.tolist()

        # Each row picks some variables whose joint degree is bounded: all, a group, or a single one.
        groups = [mask(group) for group in structure.groups if group]
        alone = ~(constrained & np.any([np.zeros(len(names), bool), *groups], axis=0))
        singles = np.eye(len(names), dtype=bool)[used[alone[used]]]
        self.rows = np.vstack([np.ones(len(names), bool), *groups, singles]).astype(np.int64)
        self.is_constrained = (self.rows & constrained).any(axis=1)

    def _degrees(self, exponents: Integers) -> Integers:
        degrees: Integers = (exponents @ self.rows.T).max(axis=0, initial=0)
        return degrees

    def half_degrees(self, extra_degree: int) -> Integers:
        """Without a constraint nothing can cancel a higher term, so half the degree is all that can occur."""
        own = self._degrees(self.target.support)
        needed = np.max([own, *(self._degrees(g.terms.exponents) for g in self.binding)], axis=0)
        return np.where(self.is_constrained, (needed + 1 + extra_degree) // 2, own // 2)

    def identity(self, form: Form) -> Identity:
        if not self.used:  # A number has no form to choose.
            return Identity(self.target, 0, (Block(self.one, 0 * self.rows[:1], np.ones(1)),), ())
        half, support = self.half_degrees(form.extra_degree), self.target.support
        inequalities = multiplied_inequalities(self.domain, form.products) + list(self.domain.refinements)
        factors = [Factor(g) for g in inequalities]
        factors = [g for g in factors if (2 * half >= self._degrees(g.terms.exponents)).all()]
        constraints = [g.terms.exponents for g in factors + self.equalities]
        symmetry = SignSymmetry(np.vstack([support, *constraints]))
        cliques = [self.used] if form.sparsity == "dense" else variable_cliques(support, constraints)

        bases = []
        for factor in [self.one, *factors]:
            bounds = (2 * half - self._degrees(factor.terms.exponents)) // 2
            for monomials in self._per_clique(factor, cliques, bounds, form, squared=True):
                bases += [(factor, basis) for basis in symmetry.classes(monomials).values()]
        if form.sparsity == "terms":
            bases = _split_by_terms(bases, support)
        multipliers = []
        for equality in self.equalities:
            bounds = 2 * half - self._degrees(equality.terms.exponents)
            for monomials in self._per_clique(equality, cliques, bounds, Form(), squared=False):
                if (even := symmetry.classes(monomials).get(0)) is not None:
                    multipliers.append(Multiplier(equality, even))
        blocks = tuple(Block(factor, basis, np.ones(len(basis))) for factor, basis in _without_subsets(bases))
        return Identity(self.target, 2 * int(half[0]), blocks, tuple(multipliers))

    def _per_clique(
        self, factor: Factor, cliques: Sequence[list[int]], bounds: Integers, form: Form, squared: bool
    ) -> list[Integers]:
        exponents = factor.terms.exponents
        own = set(np.flatnonzero(exponents.any(axis=0)).tolist())
        # The whole term must vanish to second order, and the factor may provide some of that.
        order = 2 - int(exponents[:, self.vanishing].sum(axis=1).min()) if self.vanishing.any() else 0
        found = []
        for clique in cliques:
            if len(own) <= len(clique) and own.issubset(clique):
                monomials = self._monomials(clique, bounds, form.lean)
                found.append(monomials[monomials[:, self.vanishing].sum(axis=1) * (2 if squared else 1) >= order])
        return found

    def _monomials(self, variables: list[int], bounds: Integers, lean: bool) -> Integers:
        count = self.rows.shape[1]
        layer, degrees = np.zeros((1, count), np.int64), np.zeros((1, len(bounds)), np.int64)
        indices, last, layers = np.array(variables, np.int64), np.zeros(1, np.int64), [layer]
        steps = self.rows.T[indices]
        for _ in range(int(bounds[0])):
            # Each monomial is made once: it grows only by its last variable or a later one.
            parent, last = np.nonzero(np.arange(len(indices)) >= last[:, None])
            if len(parent) > 40 * current_limits().gram_size:
                raise TooLarge(f"a basis would have over {40 * current_limits().gram_size} candidate monomials")
            layer, degrees = layer[parent], degrees[parent] + steps[last]
            layer[np.arange(len(layer)), indices[last]] += 1
            kept = (degrees <= bounds).all(axis=1)
            if lean:
                kept &= (degrees[:, 0] == 1) | ~layer[:, self.disturbances].any(axis=1)
            layer, degrees, last = layer[kept], degrees[kept], last[kept]
            layers.append(layer)
        return np.vstack(layers)


def _split_by_terms(bases: list[tuple[Factor, Integers]], support: Integers) -> list[tuple[Factor, Integers]]:
    if max((len(basis) for _, basis in bases), default=0) > 4 * current_limits().gram_size:
        raise TooLarge("a basis is too long to be split by its terms")
    squares = [(2 * keys_of(basis)[:, None] + keys_of(factor.terms.exponents)).ravel() for factor, basis in bases]
    keys = np.unique(np.concatenate([keys_of(support), *squares]))
    return [(factor, part) for factor, basis in bases for part in term_cliques(basis, factor.terms.exponents, keys)]


def _without_subsets(bases: list[tuple[Factor, Integers]]) -> list[tuple[Factor, Integers]]:
    """A basis inside another one of the same factor adds nothing."""
    kept = []
    holders: dict[tuple[int, int], list[set[int]]] = {}
    for factor, basis in sorted(bases, key=lambda pair: -len(pair[1])):
        keys = set(keys_of(basis).tolist())
        if not any(keys <= larger for larger in holders.get((id(factor), min(keys)), [])):
            kept.append((factor, basis))
            for key in keys:
                holders.setdefault((id(factor), key), []).append(keys)
    return kept
