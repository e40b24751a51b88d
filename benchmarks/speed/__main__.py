"""Time Certify on a warm service and Drake on the same problems, and print two Markdown tables."""

import argparse
import json
import statistics
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

from benchmarks.service import running_service
from benchmarks.speed.certify_side import Timing, measure
from benchmarks.speed.workloads import workloads

# Drake takes minutes, or more memory than there is, on the others.
COMPARED = ("dense-quartic-8", "dense-quartic-10", "rosenbrock-10", "oscillator-ring-3")
STAGES = ("minimise", "bases", "assemble", "scale", "reduce", "solve", "round", "check")


def drake(problem: dict, solver: str, seconds: float) -> dict | None:
    command, request = [sys.executable, "-m", "benchmarks.speed.drake_side"], {"problem": problem, "solver": solver}
    try:
        done = subprocess.run(command, input=json.dumps(request), capture_output=True, text=True, timeout=seconds)
    except subprocess.TimeoutExpired:
        return None
    if done.returncode:
        raise SystemExit(f"Drake failed with {solver}: {done.stderr[-500:]}")
    return json.loads(done.stdout.splitlines()[-1])


def is_right(found: dict, problem: dict, proved: float) -> bool:
    """A bound must be near the proved one. A dense L2 gain may lie a little below the structured one."""
    allowed = max(1e-4 * abs(proved), 1e-3) if problem["kind"] == "polynomial" else 0.05 * proved
    return found["success"] and abs(found["answer"] - proved) <= allowed


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*cells: str) -> None:
    print()
    row(*cells)
    print("|" + "---|" * len(cells))


def compare(problems: dict[str, dict], timings: dict[str, Timing], limit: float) -> None:
    heading("Workload", "Drake's solver", "Seconds", "MB", "Answer", "Right", "Drake / Certify")
    ratios = []
    for name in filter(timings.__contains__, COMPARED):
        right = []
        for solver in ("csdp", "clarabel", "scs"):
            if (found := drake(problems[name], solver, limit)) is None:
                row(name, solver, f"over {limit:g}", "", "", "", "")
                continue
            ratio, good = (
                found["seconds"] / timings[name].seconds,
                is_right(found, problems[name], timings[name].answer),
            )
            figures = f"{found['seconds']:.3g}", f"{found['megabytes']:.0f}", f"{found['answer']:.8g}"
            row(name, solver, *figures, "yes" if good else "no", f"{ratio:.3g}" if good else "")
            right += [ratio] * good
        ratios += [min(right)] if right else []
    if ratios:
        mean = statistics.geometric_mean(ratios)
        print(f"\nAgainst Drake's fastest right answer on {len(ratios)} workloads: {mean:.1f} times faster as a")
        print(f"geometric mean, and {min(ratios):.1f} times at the least.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="run the workloads whose name contains this")
    parser.add_argument("--cases", type=Path, help='a JSON file {"name": {"problem": ...}} that replaces workloads')
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--drake-limit", type=float, default=60, help="seconds for each of Drake's runs")
    options = parser.parse_args()
    problems = workloads()
    if options.cases:
        problems |= {name: case["problem"] for name, case in json.loads(options.cases.read_text()).items()}

    heading("Workload", "Answer", "Request", "Verify", "MB", *STAGES)
    timings = {}
    with running_service() as (url, server):
        for name in (name for name in problems if options.only in name):
            timings[name] = t = measure(url, server, problems[name], options.repeats)
            stages = (f"{1000 * t.stages.get(stage, 0):.0f}" for stage in STAGES)
            row(
                name,
                t.answer,
                f"{1000 * t.seconds:.0f}",
                f"{1000 * t.verify_seconds:.0f}",
                f"{t.megabytes:.0f}",
                *stages,
            )
    print("\nTimes above are in milliseconds.")
    if find_spec("pydrake"):
        compare(problems, timings, options.drake_limit)
    else:
        print("Drake is not installed, so there is no comparison: `make benchmark` installs it.")


main()
