"""Which constraints of a domain get a multiplier."""

from itertools import combinations

from certify.algebra.polynomials import Poly, constant_term, variables_of
from certify.theorems.domain import Domain


def relevant_part(domain: Domain, variables: set[str]) -> Domain:
    """The constraints that are linked to the variables, directly or through one another.

    A constant can only be helped by a contradiction, in which any constraint may take part.
    """
    reached, sets = set(variables or variables_of(*domain.constraints)), [variables_of(g) for g in domain.constraints]
    while linked := [names for names in sets if names & reached and not names <= reached]:
        reached.update(*linked)
    return domain.where(lambda g: not g.is_constant() and variables_of(g) <= reached)


def multiplied_inequalities(domain: Domain, products: bool) -> list[Poly]:
    """The inequalities, with two opposite linear ones as their product, which implies both."""
    every = list({str(g): g for g in domain.inequalities}.values())
    remaining, merged = list(every), []
    while remaining:
        g = remaining.pop(0)
        partner = next((h for h in remaining if _are_opposite(g, h)), None)
        if partner is not None:
            remaining.remove(partner)
        merged.append(g if partner is None else g * partner)
    if not products:
        return merged
    pairs = [g * h for g, h in combinations(every, 2)]
    return every + pairs + [g * h for g, h in combinations(merged, 2) if g * h not in pairs]


def _are_opposite(g: Poly, h: Poly) -> bool:
    if g.total_degree() != 1 or h.total_degree() != 1:
        return False
    gap = g / abs(g.leading_coefficient()) + h / abs(h.leading_coefficient())
    return gap.is_constant() and constant_term(gap) > 0
