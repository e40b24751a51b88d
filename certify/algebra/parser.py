"""A recursive-descent parser for expressions and relations. No text is ever evaluated as code.

relation = sum (("<=" | ">=" | "==") sum)+
sum      = product (("+" | "-") product)*
product  = signed (("*" | "/" | nothing) signed)*
signed   = ("+" | "-")* primary ("^" signed)?
primary  = number | name | function "(" sum ("," sum)* ")" | "(" sum ")"
"""

from flint import fmpq

from certify.algebra.expression import (
    FUNCTIONS,
    Call,
    Comparison,
    Constant,
    Name,
    Node,
    Power,
    Product,
    Sum,
)
from certify.algebra.numbers import digit_count, exact_root, from_decimal
from certify.algebra.size import check_size
from certify.algebra.tokens import Token, tokenize
from certify.errors import InvalidInput
from certify.limits import enforce

_MINUS_ONE = Constant(fmpq(-1))


def parse_expression(text: str) -> Node:
    """The tree of `text`, with constant parts worked out exactly.

    >>> parse_expression("0.1 + 2^-1")
    Constant(value=3/5)
    """
    try:
        parser = _Parser(text, in_relation=False)
        tree = parser.sum()
        parser.expect("end")
        check_size(tree)
    except InvalidInput as error:
        raise error.within("", text) from None
    return tree


def parse_relation(text: str) -> list[Comparison]:
    """The comparisons in a relation; `-1 <= x <= 1` has two."""
    try:
        return _Parser(text, in_relation=True).relation()
    except InvalidInput as error:
        raise error.within("", text) from None


def number_literal(text: str, column: int | None = None) -> fmpq:
    mantissa, _, exponent = text.lower().partition("e")
    enforce("digits", len(mantissa) + abs(float(exponent or 0)), column=column)
    return from_decimal(f"{mantissa}e{int(float(exponent or 0))}")


def constant_power(base: fmpq, exponent: fmpq, column: int | None) -> fmpq | None:
    """`base^exponent`, or None where that is not rational."""
    enforce("digits", int(max(abs(exponent.p), exponent.q)) >> 2, column=column)
    enforce("digits", digit_count(base) * int(abs(exponent).ceil()), column=column)
    if base == 0 and exponent < 0:
        raise InvalidInput("division by zero", "division_by_zero", column=column)
    if exponent.q == 1:
        return base ** int(exponent.p)
    root = exact_root(base, int(exponent.q)) if base >= 0 else None
    return None if root is None else root ** int(exponent.p)


def _power(base: Node, exponent: fmpq, column: int) -> Node:
    value = constant_power(base.value, exponent, column) if isinstance(base, Constant) else None
    return Power(base, exponent, column) if value is None else Constant(value)


def _combine(kind: type[Sum] | type[Product], operands: list[Node], column: int) -> Node:
    """A sum or product whose constant operands are merged into the first."""
    if len(operands) == 1:
        return operands[0]
    values = [node.value for node in operands if isinstance(node, Constant)]
    others = [node for node in operands if not isinstance(node, Constant)]
    if not values:
        return kind(tuple(others))
    total = values[0]
    for value in values[1:]:
        total = total + value if kind is Sum else total * value
        enforce("digits", digit_count(total), column=column)
    return kind((Constant(total), *others)) if others else Constant(total)


def _fault(cause: str, token: Token, code: str = "syntax_error") -> InvalidInput:
    return InvalidInput(cause, code, column=token.column)


class _Parser:
    def __init__(self, text: str, in_relation: bool) -> None:
        self.tokens = tokenize(text)
        self.names = {token.text for token in self.tokens if token.kind == "name"}
        self.in_relation = in_relation
        self.position = self.depth = 0
        self.next = self.tokens[0]

    def take(self) -> Token:
        token = self.next
        if token.kind != "end":
            self.position += 1
            self.next = self.tokens[self.position]
        return token

    def expect(self, kind: str) -> None:
        token, before = self.next, self.tokens[self.position - 1]
        if token.kind == kind:
            self.take()
        elif token.kind == "," and before.kind == "number":
            raise _fault("a comma is no decimal mark here: write 0.75, not 0,75", token, "ambiguous")
        elif token.kind == "end":
            raise _fault("a bracket is not closed", token)
        elif token.kind in ("name", "number"):
            raise _fault(f"an operator such as * is missing before {token.text[:40]!r}", token)
        else:
            raise _fault(f"unexpected {token.text!r}", token)

    def relation(self) -> list[Comparison]:
        sides, comparisons = [self.sum()], []
        while self.next.kind in ("<=", ">=", "=="):
            sign = self.take().kind
            sides.append(self.sum())
            smaller, larger = (sides[-1], sides[-2]) if sign == ">=" else (sides[-2], sides[-1])
            comparisons.append(Comparison(smaller, larger, equal=sign == "=="))
        if not comparisons and self.next.kind == "end":
            raise _fault("a relation needs <=, >= or ==", self.next)
        self.expect("end")
        for side in sides:
            check_size(side)
        return comparisons

    def sum(self) -> Node:
        column, terms = self.next.column, [self.product()]
        while self.next.kind in ("+", "-"):
            terms.append(self.product())
        return _combine(Sum, terms, column)

    def product(self) -> Node:
        column, factors, divided = self.next.column, [self.signed()], False
        while True:
            token = self.next
            if token.kind in ("*", "/"):
                self.take()
                divided = token.kind == "/"
                factors.append(_power(self.signed(), fmpq(-1), token.column) if divided else self.signed())
            elif token.kind in ("name", "(") and self.tokens[self.position - 1].kind in ("number", ")"):
                if divided:
                    raise _fault("1/2x is ambiguous: write (1/2)*x or 1/(2*x)", token, "ambiguous")
                factors.append(self.signed())
            else:
                return _combine(Product, factors, column)

    def signed(self) -> Node:
        self.depth += 1
        column, negative = self.next.column, False
        enforce("nesting", self.depth, column=column)
        while self.next.kind in ("+", "-"):
            negative ^= self.take().kind == "-"
        node = self.primary()
        if self.next.kind == "^":
            caret, start, exponent = self.take(), self.position, self.signed()
            if caret.text not in ("^", "**") and self.has_bare_power(start):
                raise _fault("a power of a power is ambiguous in this spelling: add brackets", caret, "ambiguous")
            if not isinstance(exponent, Constant):
                raise _fault("an exponent must be a number; for e^x write exp(x)", caret, "unsupported_term")
            node = _power(node, exponent.value, caret.column)
        self.depth -= 1
        return _combine(Product, [_MINUS_ONE, node], column) if negative else node

    def has_bare_power(self, start: int) -> bool:
        """Whether a power stands outside brackets since `start`. `x²^3` and MATLAB's `x.^2.^3` group to the left."""
        depth = 0
        for token in self.tokens[start : self.position]:
            depth += (token.kind == "(") - (token.kind == ")")
            if token.kind == "^" and not depth:
                return True
        return False

    def primary(self) -> Node:
        token = self.take()
        if token.kind == "number":
            if (tail := token.text.lstrip("0123456789.")) in self.names:
                cause = f"{token.text[:40]} is ambiguous, as {tail} is a variable: add *, or sign the exponent"
                raise _fault(cause, token, "ambiguous")
            return Constant(number_literal(token.text, token.column))
        if token.kind == "name":
            if self.next.kind == "(":
                return self.call(token)
            if token.text in FUNCTIONS:
                raise _fault(f"{token.text} is a function: write {token.text}(...)", token)
            return Name(token.text, token.column)
        if token.kind == "(":
            inner = self.sum()
            self.expect(")")
            return inner
        found = "the text ends" if token.kind == "end" else f"found {token.text!r}"
        raise _fault(f"expected a number, a name or a bracket, but {found}", token)

    def call(self, name: Token) -> Node:
        if name.text not in FUNCTIONS:
            cause = f"{name.text[:40]} is not one of the functions {', '.join(FUNCTIONS)}; a product needs *"
            raise _fault(cause, name, "unknown_function")
        if name.text == "norm" and not self.in_relation:
            raise _fault("norm may stand only in a relation of the domain", name, "unsupported_term")
        self.take()
        operands = [self.sum()]
        while name.text == "norm" and self.next.kind == ",":
            before, comma, after = self.tokens[self.position - 1 : self.position + 2]
            if before.kind == after.kind == "number" and after.column == comma.column + 1:
                self.expect(")")  # Which refuses it as a decimal comma.
            self.take()
            operands.append(self.sum())
        if len(operands) == 2 and isinstance(operands[1], Constant):
            raise _fault("norm lists the entries of a Euclidean norm, and takes no order", name, "ambiguous")
        self.expect(")")
        if name.text == "sqrt":
            return _power(operands[0], fmpq(1, 2), name.column)
        if name.text == "abs" and isinstance(operands[0], Constant):
            return Constant(abs(operands[0].value))
        return Call(name.text, tuple(operands), name.column)
