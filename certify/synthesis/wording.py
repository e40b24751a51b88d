"""The sentences of a report that do not depend on the kind of problem."""

from collections.abc import Mapping, Sequence
from typing import Any

from certify.algebra.numbers import decimal_text, from_decimal, round_down, round_up
from certify.model.problems import Problem
from certify.model.report import Attempt

_SUBJECTS = {
    "polynomial": "the polynomial is nonnegative",
    "stability": "the equilibrium is asymptotically stable",
    "l2_gain": "the system is dissipative",
    "homogeneous": "these gains make the error converge on a chain of integrators",
}
_HEADLINES = (
    ("sharp_l2_gain", "an L2 gain of at most", round_up),
    ("l2_gain", "an L2 gain of at most", round_up),
    ("threshold", "any final gain above", round_up),
    ("disturbance_bound", "disturbances up to", round_down),
    ("level", "a region of attraction V <=", round_down),
)


def proved_summary(problem: Problem, results: Mapping[str, Any]) -> str:
    place = " on the domain" if getattr(problem, "domain", None) else ""
    if "lower_bound" in results:
        return f"Proved: the polynomial is at least {results['lower_bound']}{place}."
    if problem.kind == "backstepping" and "level" not in results:
        away = " away from the singular set" if results["singular_set"] else ""
        return f"Proved: the observer converges locally{away}."
    subject = _SUBJECTS.get(problem.kind, "the observer converges")
    if problem.kind == "stability" and problem.goal == "global":
        place = " from every start"
    if results.get("disturbance_bound") == 0:
        return f"Proved: {subject}, without disturbances."
    for name, phrase, outward in _HEADLINES:
        if name in results:
            bound = decimal_text(outward(from_decimal(repr(results[name])), 6))
            caveat = "; lower peaking is not proved" if problem.kind == "increasing_gain" else ""
            return f"Proved: {subject}{place}, with {phrase} {bound}{caveat}."
    return f"Proved: {subject}{place}."


def failure_advice(problem: Problem, attempts: Sequence[Attempt], timed_out: bool) -> list[str]:
    advice = []
    if timed_out:
        advice.append(f"Raise options.time_limit above {problem.options.time_limit:g} s, or ask for lower degrees.")
    if refused := [attempt for attempt in attempts if attempt.outcome == "too_large"]:
        advice.append(f"The relaxation of degree {refused[0].degree} was {refused[0].status}.")
    if any(attempt.outcome == "numerical_trouble" for attempt in attempts):
        advice.append(
            "Some relaxation was at the edge of feasibility, where no exact solution could be recovered. Ask for a"
            " slightly weaker claim, or name another solver in options.solver."
        )
    if problem.options.degree is not None and attempts:
        advice.append("Raise options.degree, or leave it out so that it rises by itself.")
    return advice
