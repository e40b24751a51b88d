"""How large an expression becomes when multiplied out, found without doing so."""

import math
from collections.abc import Callable
from typing import NamedTuple

from certify.algebra.expression import Call, Constant, Name, Node, Power, Product, Sum
from certify.algebra.numbers import digit_count
from certify.limits import current_limits, enforce


class Size(NamedTuple):
    """Upper bounds, save that `digits` ignores how denominators combine in a sum."""

    terms: int
    degree: int
    digits: float
    variables: frozenset[object]


def _variable(key: object) -> Size:
    return Size(1, 1, 0.0, frozenset([key]))


def check_size(tree: Node, size_of: Callable[[str], Size] = _variable) -> Size:
    """Refuse an expression that would pass a limit. `size_of` tells what each name stands for."""
    match tree:
        case Constant(value):
            return Size(1, 0, digit_count(value), frozenset())
        case Name(name):
            return size_of(name)
        case Call(_, operands):
            for operand in operands:
                check_size(operand, size_of)
            return _variable(tree)
        case Power(base, exponent, column):
            size, count = check_size(base, size_of), int(abs(exponent).ceil())
            enforce("degree", count * size.degree, column=column)
            enforce("digits", count, column=column)
            # A quotient is never multiplied out with its divisor.
            terms = 1 if exponent < 0 else math.comb(size.terms + count - 1, count)
            return _bounded(Size(terms, size.degree * count, size.digits * count, size.variables), column)
        case Product(operands) if size_of is _variable and (monomial := _of_monomial(operands)):
            return _bounded(monomial, None)
        case Sum(operands) | Product(operands):
            terms_of, degrees, digits, variables = zip(*(check_size(o, size_of) for o in operands), strict=True)
            every = frozenset().union(*variables)
            if isinstance(tree, Sum):
                return _bounded(Size(sum(terms_of), max(degrees), max(digits), every), None)
            enforce("degree", sum(degrees))
            return _bounded(Size(math.prod(terms_of), sum(degrees), sum(digits), every), None)


def _of_monomial(factors: tuple[Node, ...]) -> Size | None:
    """The usual case in one pass, as a long polynomial has thousands of these. None for any other product."""
    names, degree, digits = [], 0, 0.0
    for factor in factors:
        if type(factor) is Name:
            names.append(factor.name)
            degree += 1
        elif type(factor) is Power and type(factor.base) is Name and factor.exponent.q == 1 and factor.exponent > 0:
            names.append(factor.base.name)
            degree += int(factor.exponent.p)
        elif type(factor) is Constant:
            digits += digit_count(factor.value)
        else:
            return None
    return Size(1, degree, digits, frozenset(names)) if degree <= current_limits().degree else None


def _bounded(size: Size, column: int | None) -> Size:
    enforce("variables", len(size.variables), column=column)
    enforce("digits", size.digits, column=column)
    if size.terms > 1:
        size = size._replace(terms=min(size.terms, math.comb(len(size.variables) + size.degree, size.degree)))
        enforce("terms", size.terms, column=column)
    return size
