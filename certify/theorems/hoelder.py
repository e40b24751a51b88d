"""Hoelder orders that can be read off an expression, on bounded sets of all its variables.

An order is a lower bound: cancellation is not looked for. The order 0 says only that the expression is bounded.
"""

from collections.abc import Collection, Iterator, Mapping

from flint import fmpq

from certify.algebra.expression import Call, Constant, Name, Node, Power, Product, Sum, names_in
from certify.errors import InvalidInput

_ONE = fmpq(1)


def with_values(tree: Node, values: Mapping[str, fmpq]) -> Node:
    """The tree with numbers in place of some names, and with no sum in a sum or product in a product."""
    match tree:
        case Name(name) if name in values:
            return Constant(values[name])
        case Sum(operands) | Product(operands):
            flat: list[Node] = []
            for operand in (with_values(operand, values) for operand in operands):
                nested = isinstance(operand, Sum | Product) and type(operand) is type(tree)
                flat += _operands(operand) if nested else [operand]
            return type(tree)(tuple(flat))
        case Power(base, exponent, column):
            return Power(with_values(base, values), exponent, column)
        case Call(function, operands, column):
            return Call(function, tuple(with_values(operand, values) for operand in operands), column)
    return tree


def _operands(tree: Node) -> tuple[Node, ...]:
    return tree.operands if isinstance(tree, Sum | Product) else (tree,)


def summands(tree: Node, weight: fmpq = _ONE) -> Iterator[tuple[fmpq, Node]]:
    """The terms of a sum, each with its number in front. Those with the number 0 are left out."""
    if isinstance(tree, Sum):
        for operand in tree.operands:
            yield from summands(operand, weight)
        return
    others = []
    for factor in _operands(tree):
        if isinstance(factor, Constant):
            weight = weight * factor.value
        else:
            others.append(factor)
    if isinstance(tree, Product) and len(others) == 1:
        yield from summands(others[0], weight)
    elif weight:
        yield weight, others[0] if len(others) == 1 else Product(tuple(others))


def order_in(tree: Node, variables: Collection[str]) -> fmpq:
    """Raises `InvalidInput` where the expression may be unbounded or undefined."""
    match tree:
        case Constant() | Name():
            return _ONE
        case Call("sign", (operand,)):
            order_in(operand, variables)
            return _ONE if _is_positive(operand) or set(names_in(operand)).isdisjoint(variables) else fmpq(0)
        case Sum(operands) | Call(_, operands):
            return min(order_in(operand, variables) for operand in operands)
        case Product(operands):
            # sign(g) |g|^p has the order of |g|^p.
            zeros = [_zero_of(operand) for operand in operands]
            kept = [
                o for o in operands if not (isinstance(o, Call) and o.function == "sign" and o.operands[0] in zeros)
            ]
            return min((order_in(operand, variables) for operand in kept or operands), default=_ONE)
        case Power(base, exponent, column):
            inner = order_in(base, variables)
            if _is_positive(base) or (exponent.q == 1 and (exponent >= 0 or _is_nonzero_number(base))):
                return inner
            if exponent < 0 or not _is_nonnegative(base):
                fault = "a divisor may be 0" if exponent < 0 else "a root is taken of what may be negative"
                cause = f"no Hoelder order follows, as {fault}; rewrite this, or give hoelder_orders"
                raise InvalidInput(cause, "unsupported_term", column=column)
            return _ONE if set(names_in(base)).isdisjoint(variables) else inner * min(exponent, _ONE)


def _zero_of(factor: Node) -> Node:
    """The g of a factor such as g, |g| or |g|^p."""
    match factor:
        case Power(base, exponent) if exponent > 0:
            return _zero_of(base)
        case Call("abs", (operand,)):
            return operand
    return factor


def _is_nonzero_number(tree: Node) -> bool:
    return isinstance(tree, Constant) and tree.value != 0


def _is_positive(tree: Node) -> bool:
    """Whether it plainly stays away from 0 on bounded sets."""
    return _sign(tree) == "positive"


def _is_nonnegative(tree: Node) -> bool:
    return _sign(tree) != "unknown"


def _sign(tree: Node) -> str:
    match tree:
        case Constant(value) if value >= 0:
            return "positive" if value else "nonnegative"
        case Call("exp", _):
            return "positive"
        case Call("abs" | "norm", _):
            return "nonnegative"
        case Power(base, exponent):
            inner = _sign(base)
            return "nonnegative" if inner == "unknown" and (exponent / 2).q == 1 else inner
        case Sum(operands) | Product(operands):
            signs = {_sign(operand) for operand in operands}
            if "unknown" not in signs:
                positive = "positive" in signs if isinstance(tree, Sum) else "nonnegative" not in signs
                return "positive" if positive else "nonnegative"
    return "unknown"
