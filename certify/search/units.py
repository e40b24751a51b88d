"""First guesses at sizes: of the variables, the unknowns and the Gram entries. They follow any change of units."""

import numpy as np
from flint import fmpq
from scipy import linalg, sparse

from certify.algebra.numbers import shorten, to_float
from certify.algebra.polynomials import Poly, positions
from certify.search.arrays import Floats, Integers, Terms, as_terms
from certify.search.equations import Equations
from certify.search.identity import KNOWN, Identity
from certify.search.scaling import ScaledEquations

_BOX_WEIGHT = 9.0
_RIDGE = 1e-6
_ROUNDS = 12
# A square must be large to make a polynomial positive. Any other term may be as small as it likes.
_PULL_OF_OTHER_TERMS = 0.1


def natural_units(polynomial: Poly) -> dict[str, fmpq]:
    """Round sizes of the variables at which the terms are alike. Those near 1 are left out."""
    exponents, coefficients = as_terms(polynomial)
    logs = np.log10(np.maximum(np.abs(coefficients), 1e-300))
    if not len(logs) or np.ptp(logs) < 2.5:
        return {}
    sizes = np.linalg.lstsq(exponents - exponents.mean(axis=0), logs.mean() - logs)[0].clip(-100, 100)
    pairs = zip(polynomial.context().names(), sizes.tolist(), strict=True)
    return {name: shorten(10**size, 1) for name, size in pairs if abs(size) > 0.25}


def with_initial_scale(equations: Equations) -> Equations:
    """Guess each Gram diagonal from sizes of the variables that make the terms of every polynomial alike."""
    scales = [np.zeros(0)]
    for identity, (sizes, level) in zip(equations.identities, _sizes(equations), strict=True):
        for block in identity.blocks:
            exponents, coefficients = block.factor.terms
            factor = np.max(exponents @ sizes + np.log(np.abs(coefficients)))
            scales.append(np.exp(np.clip((level - factor) / 2 - block.monomials @ sizes, -300, 300)))
    # The fit treats all terms alike, but it is the largest known one that sets the size of a solution.
    equations = equations.with_scale(np.concatenate(scales))
    scale = equations.scale * np.sqrt(np.abs(ScaledEquations(equations).right).max(initial=0) or 1)

    # A diagonal entry that is alone in its row is known.
    rows, (first, second) = equations.matrix.tocsr(), equations.ends
    alone = np.flatnonzero((np.diff(rows.indptr) == 1) & (equations.right != 0))
    columns = rows.indices[rows.indptr[alone]] - equations.free_count
    alone, columns = alone[columns >= 0], columns[columns >= 0]
    known = first[columns] == second[columns]
    scale[first[columns[known]]] = np.sqrt(np.abs(equations.right[alone] / rows.data[rows.indptr[alone]]))[known]
    return equations.with_scale(scale)


def _sizes(equations: Equations) -> list[tuple[Floats, float]]:
    """Per identity, the logarithms of the variables' sizes and of a typical term."""
    fit, layouts = _LogFit(equations.unknown_count), []
    for identity in equations.identities:
        target = identity.target
        factors = [block.factor for block in identity.blocks] + [m.equality for m in identity.multipliers]
        constraints = {id(factor): factor.terms for factor in factors if len(factor.polynomial) > 1}.values()
        used = np.vstack([target.support, *(terms.exponents for terms in constraints)]).sum(axis=0) > 0
        variables = np.zeros(len(used), np.int64)
        variables[used], (level,) = fit.new_parameters(int(used.sum())), fit.new_parameters(1)
        layouts.append((used, variables, level))
        fit.observe(target.terms, variables, level, target.unknowns)
        for terms in constraints:
            fit.observe(terms, variables, fit.new_parameters(1)[0])
        if target.domain.constraints:
            fit.observe(_inverse_radii(identity, used), variables, level=None)
    solution = fit.solve()
    return [(np.where(used, solution[variables], 0), float(solution[level])) for used, variables, level in layouts]


def _inverse_radii(identity: Identity, used: np.ndarray) -> Terms:
    """A term x / radius for each variable that the domain bounds."""
    box, names = identity.target.domain.box, list(positions(identity.target.denominator.context()))
    sides = {i: box[names[i]] for i in np.flatnonzero(used).tolist() if names[i] in box}
    widths = {i: s.high - s.low for i, s in sides.items() if s.low is not None and s.high is not None}
    inverses = {i: to_float(2 / width) for i, width in widths.items() if width}
    return Terms(np.eye(len(used), dtype=np.int64)[list(inverses)], np.array(list(inverses.values())))


class _LogFit:
    """Logarithms of sizes that bring terms to size 1, where too large a term costs far more than too small a one."""

    def __init__(self, parameter_count: int) -> None:
        self.parameter_count, self.row_count = parameter_count, 0
        self.entries: list[tuple[Integers, Integers, Integers]] = []
        self.rows: list[tuple[Floats, Floats, Floats]] = []

    def new_parameters(self, count: int) -> list[int]:
        self.parameter_count += count
        return list(range(self.parameter_count - count, self.parameter_count))

    def observe(self, terms: Terms, variables: Integers, level: int | None, unknowns: Integers | None = None) -> None:
        """Terms that should have the size of the parameter `level`; without one, bounds, which should be 1.

        `variables` gives the parameter of each variable, and `unknowns` that of each term's unknown.
        """
        (exponents, coefficients), count = terms, len(terms.coefficients)
        row, variable = np.nonzero(exponents)
        self.entries.append((self.row_count + row, variables[variable], exponents[row, variable]))
        if unknowns is not None:
            (row,) = np.nonzero(unknowns != KNOWN)
            self.entries.append((self.row_count + row, unknowns[row], np.ones_like(row)))
        weight, pull = np.full(count, _BOX_WEIGHT), np.ones(count)
        if level is not None:
            self.entries.append((self.row_count + np.arange(count), np.full(count, level), np.full(count, -1)))
            weight, pull = np.ones(count), np.where((exponents % 2).any(axis=1), _PULL_OF_OTHER_TERMS, 1.0)
        self.rows.append((np.log(np.maximum(np.abs(coefficients), 1e-300)), weight, pull))
        self.row_count += count

    def solve(self) -> Floats:
        rows, columns, powers = (np.concatenate(part) for part in zip(*self.entries, strict=True))
        logs, weight, pull = (np.concatenate(part) for part in zip(*self.rows, strict=True))
        design = sparse.csr_array((powers.astype(float), (rows, columns)), (self.row_count, self.parameter_count))
        design = design.toarray() if self.row_count * self.parameter_count < 50_000 else design
        trust, solution = weight, np.zeros(self.parameter_count)
        for _ in range(_ROUNDS):
            weighted = design.T * trust
            normal = weighted @ design + _RIDGE * np.eye(self.parameter_count)
            before, solution = solution, -linalg.cho_solve(linalg.cho_factor(normal), weighted @ logs)
            if np.abs(solution - before).max() < 0.2:
                break
            excess = design @ solution + logs
            trust = weight * np.where(
                excess > 0, 1, np.maximum(pull, np.exp(np.minimum(excess, 0))) / (1 + np.abs(excess))
            )
        return solution
