"""The variables of one problem, and the way from an expression to a polynomial in them."""

import difflib
import re
from collections.abc import Iterable, Mapping
from functools import cache
from typing import NamedTuple

from flint import fmpq, fmpq_mpoly_ctx

from certify.algebra.expression import Call, Constant, Name, Node, Power, Product, Sum, walk
from certify.algebra.intervals import Box, Interval, polynomial_range, value_range
from certify.algebra.numbers import digit_count
from certify.algebra.parser import constant_power
from certify.algebra.polynomials import Poly, constant_term, positions, variables_of
from certify.algebra.size import Size, check_size
from certify.errors import InvalidInput
from certify.limits import enforce

SMOOTH = ("sin", "cos", "tanh", "exp")
LOCALLY_LIPSCHITZ = (*SMOOTH, "abs", "division")
_VALUE_AT_ZERO = {"sin": 0, "cos": 1, "tanh": 0, "exp": 1, "abs": 0}


class Atom(NamedTuple):
    """`function(argument)`, which a variable stands for. The function `division` is 1/argument."""

    function: str
    argument: Poly


def count_calls(trees: Iterable[Node]) -> int:
    """How many different function terms and divisions the expressions hold."""
    nodes = (node for tree in trees for node in walk(tree))
    return len({node for node in nodes if isinstance(node, Call) or (isinstance(node, Power) and node.exponent < 0)})


class Ring:
    """Polynomials in named variables, and in `_v1`, `_v2`, ..., which stand for terms with the `functions`.

    A flint ring cannot grow, so `room` says in advance how many such terms may come.
    """

    def __init__(self, names: Iterable[str], room: int = 0, functions: tuple[str, ...] = SMOOTH) -> None:
        self.functions = functions
        self._spare = [f"_v{k}" for k in range(room, 0, -1)]
        every = [*names, *reversed(self._spare)] or ["_v0"]
        self.context = fmpq_mpoly_ctx.get(every, "degrevlex")
        self.variables = dict(zip(every, self.context.gens(), strict=True))
        self.zero, self.one = self.context.constant(0), self.context.constant(1)
        self.atoms: dict[str, Atom] = {}

    def __getitem__(self, name: str) -> Poly:
        return self.variables[name]

    def constant(self, value: fmpq | int) -> Poly:
        return self.context.constant(value)

    def scope(self, names: Iterable[str]) -> dict[str, Poly]:
        return {name: self[name] for name in names}

    def squares(self, names: Iterable[str]) -> Poly:
        return sum((self[name] ** 2 for name in names), self.zero)

    def atom(self, function: str, argument: Poly) -> Poly:
        """The variable for `function(argument)`; equal terms share one."""
        if argument.is_zero():
            return self.constant(_VALUE_AT_ZERO[function])
        for name, known in self.atoms.items():
            if known == (function, argument):
                return self[name]
        if not self._spare:
            raise InvalidInput(f"too many different {function} terms", "unsupported_term")
        name = self._spare.pop()
        self.atoms[name] = Atom(function, argument)
        return self[name]

    def depends_on(self, *polynomials: Poly) -> set[str]:
        """The named variables in the polynomials, those inside functions included."""
        found = variables_of(*polynomials)
        inner = [self.atoms[name].argument for name in found if name in self.atoms]
        return (found - self.atoms.keys()) | (self.depends_on(*inner) if inner else set())

    def derivative(self, polynomial: Poly, variable: str) -> Poly:
        """The partial derivative, by the chain rule through the functions."""
        total = polynomial.derivative(positions(self.context)[variable])
        present = variables_of(polynomial) if self.atoms else set()
        for name, (_, argument) in list(self.atoms.items()):
            if name in present and variable in self.depends_on(argument):
                chain = self._outer_derivative(name) * self.derivative(argument, variable)
                total = total + polynomial.derivative(name) * chain
        return total

    def _outer_derivative(self, name: str) -> Poly:
        function, argument = self.atoms[name]
        match function:
            case "sin":
                return self.atom("cos", argument)
            case "cos":
                return -self.atom("sin", argument)
            case "tanh":
                return 1 - self[name] ** 2
            case "exp":
                return self[name]
            case "abs":
                return self.atom("sign", argument)
            case "sign" if function not in self.functions:
                # Then it is a slope of abs, which only the search for a counterexample differentiates again.
                return self.zero
            case "division":
                return -(self[name] ** 2)
        raise InvalidInput(f"{function} has no derivative", "unsupported_term")

    def with_atoms(self, box: Box, digits: int) -> dict[str, Interval]:
        """The box, extended by the range that each function takes on it."""
        extended = dict(box)
        for name, (function, argument) in self.atoms.items():
            extended[name] = value_range(function, polynomial_range(argument, extended), digits)
            enforce("digits", extended[name].digits)  # Nested powers would multiply the length at every step.
        return extended

    def text(self, polynomial: Poly) -> str:
        """The polynomial in the syntax of a request, with the functions written out."""

        def written_out(match: re.Match[str]) -> str:
            function, argument = self.atoms[match.group()]
            return f"(1/({self.text(argument)}))" if function == "division" else f"{function}({self.text(argument)})"

        return re.sub(r"\b_v[0-9]+\b", written_out, str(polynomial))

    def expand(self, tree: Node, scope: Mapping[str, Poly], functions: bool = False, sized: bool = False) -> Poly:
        """Multiply out. Only the names of `scope` may occur, and the ring's functions only if allowed.

        `sized` says that the tree's own size is known to be within the limits, as it is straight from the parser.
        """

        @cache
        def size_of(name: str) -> Size:
            value = scope[name]
            digits = max(map(digit_count, value.coeffs()), default=0.0)
            return Size(max(len(value), 1), max(int(value.total_degree()), 0), digits, frozenset(variables_of(value)))

        names = {node.name: node for node in reversed(list(walk(tree))) if isinstance(node, Name)}
        if strangers := [node for name, node in names.items() if name not in scope]:
            raise undeclared(min(strangers, key=lambda node: node.column or 0), scope)
        if not sized or any(scope[name] is not self.variables.get(name) for name in names):
            check_size(tree, size_of)
        return self._expand(tree, scope, functions)

    def _expand(self, tree: Node, scope: Mapping[str, Poly], functions: bool) -> Poly:
        match tree:
            case Constant(value):
                return self.constant(value)
            case Name(name):
                return scope[name]
            case Sum(operands):
                terms = [self._expand(operand, scope, functions) for operand in operands]
                while len(terms) > 1:  # In pairs, as adding one by one takes quadratic time.
                    terms = [sum(terms[i + 1 : i + 2], terms[i]) for i in range(0, len(terms), 2)]
                    enforce("digits", digit_count(terms[0].leading_coefficient()))
                return terms[0]
            case Product(operands):
                product = self.one
                for operand in operands:
                    product = product * self._expand(operand, scope, functions)
                return product
            case Power(base, exponent, column):
                return self._power(self._expand(base, scope, functions), exponent, column, functions)
            case Call(function, operands, column):
                if not functions or function not in self.functions:
                    allowed = ", ".join(["polynomials", *(self.functions if functions else ())])
                    cause = f"{function} cannot be handled here: only {allowed} can"
                    raise InvalidInput(cause, "unsupported_term", column=column)
                return self.atom(function, self._expand(operands[0], scope, functions))

    def _power(self, base: Poly, exponent: fmpq, column: int | None, functions: bool) -> Poly:
        if base.is_constant() and (value := constant_power(constant_term(base), exponent, column)) is not None:
            return self.constant(value)
        if exponent.q == 1 and exponent >= 0:
            return base ** int(exponent.p)
        if exponent.q == 1 and functions and "division" in self.functions:
            return self.atom("division", base) ** int(-exponent.p)
        what = "a root that is not a rational number" if exponent.q != 1 else "division by a variable"
        raise InvalidInput(f"{what} cannot be handled here", "unsupported_term", column=column)


def undeclared(node: Name, known: Iterable[str]) -> InvalidInput:
    """The error for a name that may not stand where it does."""
    names = [name for name in known if not name.startswith("_")]
    nearest = difflib.get_close_matches(node.name[:40], names, n=1)
    hint = f"did you mean {nearest[0]}? " if nearest else ""
    allowed = ", ".join(names[:24]) + (", ..." if len(names) > 24 else "")
    cause = f"{node.name[:40]} is not declared, or may not stand here; {hint}allowed: {allowed or 'only numbers'}"
    return InvalidInput(cause, "undeclared_name", column=node.column)
