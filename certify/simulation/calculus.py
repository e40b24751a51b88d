"""Derivatives of formulas, and the rounding error that evaluating one can bring."""

from collections.abc import Iterable

from certify.simulation.formula import ONE, ZERO, Formula, apply, if_positive, in_order, total
from certify.simulation.kernels import EPSILON, Op


def _partials(part: Formula) -> list[Formula]:
    """The derivative of one operation by each operand. A jump counts as flat, and an exponent is a constant."""
    if part.op is None:
        return []
    a, b = part.operands[0], part.operands[-1]
    match part.op:
        case Op.ADD:
            return [ONE, ONE]
        case Op.SUBTRACT:
            return [ONE, -ONE]
        case Op.MULTIPLY:
            return [b, a]
        case Op.DIVIDE:
            return [ONE / b, -part / b]
        case Op.POWER:
            return [b * apply(Op.POWER, a, b - 1), ZERO]
        case Op.MIN | Op.MAX:
            takes_b = if_positive(a - b if part.op is Op.MIN else b - a, ONE)
            return [ONE - takes_b, takes_b]
        case Op.IF_POSITIVE:
            return [ZERO, if_positive(a, ONE)]
        case Op.ABS:
            return [apply(Op.SIGN, a)]
        case Op.SIGN:
            return [ZERO]
        case Op.SQRT:
            return [ONE / (part * 2)]
        case Op.SIN:
            return [apply(Op.COS, a)]
        case Op.COS:
            return [-apply(Op.SIN, a)]
        case Op.TANH:
            return [ONE - part * part]
        case Op.EXP:
            return [part]


def _sensitivities(formula: Formula) -> dict[Formula, Formula]:
    """The derivative of `formula` by each of its parts, in one backward pass."""
    found = {formula: ONE}
    for part in reversed(in_order([formula])):
        for operand, partial in zip(part.operands, _partials(part), strict=True):
            found[operand] = found.get(operand, ZERO) + found[part] * partial
    return found


def gradient(formula: Formula, variables: Iterable[Formula]) -> list[Formula]:
    found = _sensitivities(formula)
    return [found.get(variable, ZERO) for variable in variables]


def rounding_error(formula: Formula) -> Formula:
    """A first-order bound on the error of evaluating `formula` at exact values of its variables."""
    rounded = [(part, weight) for part, weight in _sensitivities(formula).items() if part.name is None]
    # A part that is 0 has no error, even where the slope is infinite.
    return total(if_positive(abs(part), abs(part * weight)) for part, weight in rounded) * EPSILON
