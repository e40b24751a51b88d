"""The look that all plots share, and a figure as an image for the page."""

import base64
import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib.style
from matplotlib.figure import Figure

INK, BLUE, ORANGE, GREEN, GREY = "#1c2430", "#1f5fbf", "#e07b1a", "#1a7f4b", "#8a94a3"
WIDTH = 9.0
_STYLE: dict[Any, Any] = {
    "font.size": 9.5,
    "mathtext.fontset": "dejavuserif",
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.labelsize": 11,
    "axes.edgecolor": "#b8c0cc",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.xmargin": 0,
    "grid.color": "#e9edf2",
    "xtick.color": "#5b6676",
    "ytick.color": "#5b6676",
    "lines.linewidth": 1.5,
    "legend.frameon": False,
    "svg.hashsalt": "certify",  # The same report gives the same page.
}


class Plot(NamedTuple):
    title: str
    caption: str
    image: str


@contextmanager
def new_figure(height: float) -> Iterator[Figure]:
    """Outside pyplot and the caller's own settings, so that a notebook is neither changed nor drawn into."""
    with matplotlib.style.context(["default", _STYLE]):
        yield Figure(figsize=(WIDTH, height), layout="constrained")


def data_address(figure: Figure) -> str:
    """As the source of an `img`, an SVG can neither run a script nor clash with the page's styles."""
    svg = io.BytesIO()
    figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None, "Format": None, "Type": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
