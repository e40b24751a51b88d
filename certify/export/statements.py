"""Formulas as assignments, in a syntax that Python and C nearly share. No name from a request is ever used."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from certify.errors import InvalidInput
from certify.simulation.formula import Formula
from certify.simulation.kernels import Op
from certify.simulation.tape import record

_CHOICE, _SUM, _PRODUCT, _ATOM = range(4)
# A longer part gets a line of its own, which also keeps a long sum within any compiler's limit on nesting.
_LONGEST_PART = 60


@dataclass(frozen=True)
class Body:
    """Named parts in the order of evaluation, and an expression for each result."""

    parts: list[tuple[str, str]]
    results: list[str]


@dataclass(frozen=True)
class _Text:
    """An expression, apart from a minus sign before it."""

    size: str
    binding: int
    negative: bool = False

    def unsigned(self, needed: int) -> str:
        return self.size if self.binding >= needed else f"({self.size})"

    def signed(self, needed: int) -> str:
        return f"-{self.unsigned(_PRODUCT)}" if self.negative else self.unsigned(needed)


def literal(value: float) -> str:
    if not math.isfinite(value):
        raise InvalidInput("the observer has a coefficient beyond the range of floating point", field="certificate")
    return repr(float(value))


def write_body(formulas: Sequence[Formula], arguments: Mapping[Formula, str], calls: Mapping[Op, str]) -> Body:
    """The operations keep the order they have in a simulation, so both round alike.

    `calls` holds a pattern for each operation but `+ - * /`.
    """
    tape = record(formulas, list(arguments))
    code = [(Op(op), target, left, right) for op, target, left, right in tape.code.tolist()]
    uses = Counter(tape.results.tolist())
    for op, _, left, right in code:
        uses.update([left, right] if op not in calls or "{1}" in calls[op] else [left])
    texts = {i: _Text(literal(abs(value)), _ATOM, value < 0) for i, value in enumerate(tape.registers.tolist())}
    texts |= {i: _Text(name, _ATOM) for i, name in enumerate(arguments.values())}
    parts: list[tuple[str, str]] = []
    for op, target, left, right in code:
        text = _operation(op, texts[left], texts[right], calls)
        if text.size.isidentifier() or (uses[target] < 2 and len(text.size) <= _LONGEST_PART):
            texts[target] = text
        else:
            parts.append((f"v{len(parts)}", text.size))
            texts[target] = _Text(parts[-1][0], _ATOM, text.negative)
    return Body(parts, [texts[register].signed(_CHOICE) for register in tape.results.tolist()])


def _operation(op: Op, left: _Text, right: _Text, calls: Mapping[Op, str]) -> _Text:
    """Signs move outward, which changes no rounding, and turns `a + -1.0 * b` into `a - b`."""
    if op in (Op.ADD, Op.SUBTRACT):
        sign = "-" if right.negative != (op is Op.SUBTRACT) else "+"
        return _Text(f"{left.signed(_SUM)} {sign} {right.unsigned(_PRODUCT)}", _SUM)
    if op in (Op.MULTIPLY, Op.DIVIDE):
        negative = left.negative != right.negative
        if op is Op.MULTIPLY and left.size == "1.0":
            return _Text(right.size, right.binding, negative)
        return _Text(
            f"{left.unsigned(_PRODUCT)} {'*' if op is Op.MULTIPLY else '/'} {right.unsigned(_ATOM)}", _PRODUCT, negative
        )
    return _Text(calls[op].format(left.signed(_SUM), right.signed(_SUM)), _CHOICE if op is Op.IF_POSITIVE else _ATOM)
