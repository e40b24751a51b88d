"""Closed intervals with rational or infinite ends, and rigorous ranges of sin, cos, tanh and exp."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

from flint import arb, ctx, fmpq

from certify.algebra.numbers import digit_count, round_down, round_up
from certify.algebra.polynomials import Poly, terms_of

# Beyond this argument, exp is bounded by 0 or by infinity, which keeps the numbers short.
_EXP_REACH = 700


@dataclass(frozen=True)
class Interval:
    """None stands for an infinite end."""

    low: fmpq | None = None
    high: fmpq | None = None

    @staticmethod
    def point(value: fmpq | int) -> "Interval":
        return Interval(fmpq(value), fmpq(value))

    @property
    def magnitude(self) -> fmpq | None:
        """The largest absolute value, or None when unbounded."""
        return None if self.low is None or self.high is None else max(abs(self.low), abs(self.high))

    @property
    def digits(self) -> float:
        """The length of the longer finite end."""
        return max((digit_count(end) for end in (self.low, self.high) if end is not None), default=0.0)

    def __contains__(self, value: fmpq | int) -> bool:
        return (self.low is None or self.low <= value) and (self.high is None or self.high >= value)

    def __and__(self, other: "Interval") -> "Interval":
        lows = [end for end in (self.low, other.low) if end is not None]
        highs = [end for end in (self.high, other.high) if end is not None]
        return Interval(max(lows, default=None), min(highs, default=None))

    def __or__(self, other: "Interval") -> "Interval":
        return Interval(_both(min, self.low, other.low), _both(max, self.high, other.high))

    def __add__(self, other: "Interval") -> "Interval":
        return Interval(_both(fmpq.__add__, self.low, other.low), _both(fmpq.__add__, self.high, other.high))

    def __neg__(self) -> "Interval":
        return Interval(None if self.high is None else -self.high, None if self.low is None else -self.low)

    def __mul__(self, other: "Interval") -> "Interval":
        finite, infinite_signs = [], set()
        for a, sign_a in self._ends():
            for b, sign_b in other._ends():
                if a is not None and b is not None:
                    finite.append(a * b)
                elif sign_a * sign_b == 0:
                    finite.append(fmpq(0))
                else:
                    infinite_signs.add(sign_a * sign_b)
        return Interval(None if -1 in infinite_signs else min(finite), None if 1 in infinite_signs else max(finite))

    def __pow__(self, power: int) -> "Interval":
        """For a power of at least 1."""
        low, high = (None if end is None else end**power for end in (self.low, self.high))
        if power % 2:
            return Interval(low, high)
        least = fmpq(0) if 0 in self else min(end for end in (low, high) if end is not None)
        return Interval(least, _both(max, low, high))

    def outward(self, digits: int) -> "Interval":
        return Interval(
            None if self.low is None else round_down(self.low, digits),
            None if self.high is None else round_up(self.high, digits),
        )

    def _ends(self) -> list[tuple[fmpq | None, int]]:
        """Each end with its sign."""
        sides = ((self.low, -1), (self.high, 1))
        return [(end, side if end is None else (end > 0) - (end < 0)) for end, side in sides]


Box: TypeAlias = Mapping[str, Interval]
_UNIT = Interval(fmpq(-1), fmpq(1))


def _both(combine: Callable[[fmpq, fmpq], fmpq], a: fmpq | None, b: fmpq | None) -> fmpq | None:
    return None if a is None or b is None else combine(a, b)


def polynomial_range(polynomial: Poly, box: Box) -> Interval:
    """An enclosure on a box, in which the variables left out are unbounded."""
    total = Interval.point(0)
    for powers, coefficient in terms_of(polynomial):
        term = Interval.point(coefficient)
        for name, power in powers.items():
            term *= box.get(name, Interval()) ** power
        total += term
    return total


def value_range(function: str, argument: Interval, digits: int) -> Interval:
    """An enclosure of a function's values, rounded outward so that it is the same on every machine."""
    if function == "abs":
        return (argument | -argument) & Interval(fmpq(0), None) if 0 in argument else argument * _sign(argument)
    if function == "sign":
        return _sign(argument)
    if function == "division":
        ends = (fmpq(0) if end is None else 1 / end for end in (argument.high, argument.low))
        return Interval() if 0 in argument else Interval(*ends).outward(digits)
    with ctx.workprec(4 * digits + 128):
        if function in ("sin", "cos"):
            return _wave_range(function, argument).outward(digits) & _UNIT
        whole = _UNIT if function == "tanh" else Interval(fmpq(0), None)
        low, high = argument.low, argument.high
        low = None if low is None or low < -_EXP_REACH else _at(function, min(low, fmpq(_EXP_REACH))).low
        high = None if high is None or high > _EXP_REACH else _at(function, max(high, fmpq(-_EXP_REACH))).high
        return Interval(low, high).outward(digits) & whole


def slope_range(function: str, argument: Interval, digits: int) -> Interval:
    """An enclosure of the derivative of sin, cos, tanh or exp."""
    if function == "tanh":
        return (Interval.point(1) + -(value_range("tanh", argument, digits) ** 2)).outward(digits)
    if function == "cos":
        return -value_range("sin", argument, digits)
    return value_range("cos" if function == "sin" else "exp", argument, digits)


def _sign(argument: Interval) -> Interval:
    return _UNIT if 0 in argument else Interval.point(1 if argument.low is not None and argument.low > 0 else -1)


def _at(function: str, argument: fmpq) -> Interval:
    ball = getattr(arb(argument), function)()
    middle, radius = ball.mid().fmpq(), ball.rad().fmpq()
    return Interval(middle - radius, middle + radius)


def _wave_range(function: str, argument: Interval) -> Interval:
    low, high = argument.low, argument.high
    if low is None or high is None or high - low > 7 or max(-low, high) > 10**15:
        return _UNIT
    found = _at(function, low) | _at(function, high)
    # The extremes (-1)^k lie at k*pi for cos, and half a pi later for sin.
    offset = arb(fmpq(1, 2) if function == "sin" else 0)
    first = (arb(low) / arb.pi() - offset).lower().fmpq().ceil()
    last = (arb(high) / arb.pi() - offset).upper().fmpq().floor()
    for k in range(int(first), int(last) + 1):
        found |= Interval.point(-1 if k % 2 else 1)
    return found
