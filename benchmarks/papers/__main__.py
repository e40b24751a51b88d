"""Writes the page that sets our figures beside the papers': `python -m benchmarks.papers docs/papers.md`."""

import argparse
import sys
import time
from pathlib import Path

from . import backstepping, homogeneous, increasing_gain, l2_gains

INTRODUCTION = """\
# The papers' figures, and ours

Certify implements the observers of five papers. This page reruns their examples through `certify.prove` and
`certify.simulate`, and explains each difference. One paper is cited by author and title. Our copies of the other four
have neither, so they are named by their subject. Equation and table numbers are the papers' own.

`make papers` writes this page, from the code in `benchmarks/papers/`, in a few minutes on one core. All noise and all
random starts have the seed 0. A simulated figure describes those runs and proves nothing.
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("page", type=Path, help="the Markdown file to write")
    page, sections = parser.parse_args().page, []
    for paper in (increasing_gain, backstepping, homogeneous, l2_gains):
        start = time.perf_counter()
        sections.append(paper.section())
        print(f"{paper.__name__}: {time.perf_counter() - start:.0f} s", file=sys.stderr)
    page.write_text(INTRODUCTION + "".join(sections), encoding="utf-8")


if __name__ == "__main__":
    main()
