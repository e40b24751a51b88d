"""Markdown tables."""

from collections.abc import Iterable, Sequence


def figure(value: float) -> str:
    """Three digits, which is more than the runs agree on from seed to seed."""
    if value == 0 or 0.01 <= abs(value) < 1e5:
        return f"{float(f'{value:.3g}'):g}"
    mantissa, exponent = f"{value:.2e}".split("e")
    return f"{float(mantissa):g}e{int(exponent)}"


def figures(values: Iterable[float]) -> str:
    return ", ".join(map(figure, values))


def beside(ours: Iterable[float], printed: Iterable[float]) -> list[str]:
    return [f"{figure(a)} ({figure(b)})" for a, b in zip(ours, printed, strict=True)]


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [f"| {' | '.join(map(str, row))} |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])
