"""What to answer for a task whose worker ended before it did."""

from certify.errors import LimitExceeded
from certify.model.report import Feasibility, Report

from .errors import Refusal
from .settings import Settings
from .workers.interface import Interrupted, Reason

_UNKNOWN: dict[Reason, tuple[str, str]] = {
    "time": (
        "The time limit passed before a certificate was found.",
        "Raise options.time_limit, or make the problem smaller. The search was stopped in the middle of a step.",
    ),
    "memory": (
        "The search was stopped at the limit on memory.",
        "Make the problem smaller, try the solver scs, or have the operator raise CERTIFY_MAX_MEMORY_MB.",
    ),
    "died": (
        "The worker process died before a certificate was found.",
        "Send the problem again. If that happens every time, a solver crashes on it: name another in options.solver.",
    ),
}


def last_report(interruption: Interrupted) -> str | None:
    """The best certificate so far, or else `unknown`, unless only the service's shutdown was in the way."""
    if interruption.best or interruption.reason not in _UNKNOWN:
        return interruption.best
    summary, advice = _UNKNOWN[interruption.reason]
    return Report(verdict="unknown", summary=summary, feasibility=Feasibility(advice=[advice])).model_dump_json()


def as_error(interruption: Interrupted, settings: Settings) -> LimitExceeded | Refusal:
    match interruption.reason:
        case "time":
            return LimitExceeded(
                f"the work ran out of time; the limit for anything but a search is {settings.task_seconds:g} s",
                "limit_time",
            )
        case "memory":
            return LimitExceeded(
                f"the work needs more than the limit of {settings.max_memory_mb} MB", "limit_memory_mb"
            )
        case "died":
            return Refusal.unavailable("worker_died", "the worker process died during this work, and is being replaced")
        case "shutdown":
            return Refusal.unavailable("shutting_down", "the service is stopping")
