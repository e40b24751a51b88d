"""Sends 500 mixed requests from 16 clients to a service that it starts on loopback, and checks every answer.

    .venv/bin/python -m benchmarks.load

The clients never retry, so a refusal counts as a loss. The exit code is 1 if any request is lost.
"""

import random
import statistics
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import certify_examples

from benchmarks.service import SIMULATION, running_service
from certify import CertifyError, LimitExceeded
from certify.client import Client

CLIENTS = 16
MOST_SECONDS = 300
PROBLEMS = certify_examples.problems()
CERTIFICATE = certify_examples.certificates()["scalar"]


def is_refused(client: Client) -> bool:
    try:
        client.certify({"kind": "polynomial", "polynomial": "x^1000000000"})
    except LimitExceeded:
        return True
    return False


# How many of each, and whether the answer is right.
MIX: dict[str, tuple[int, Callable[[Client], bool]]] = {
    "Prove a lower bound": (100, lambda client: client.certify(PROBLEMS["lower-bound"]).verdict == "proved"),
    "Design a scalar observer": (75, lambda client: client.certify(PROBLEMS["scalar"]).verdict == "proved"),
    "Design a pendulum's observer": (25, lambda client: client.certify(PROBLEMS["pendulum"]).verdict == "proved"),
    "Refute a claim": (50, lambda client: client.certify(PROBLEMS["false-claim"]).verdict == "refuted"),
    "Verify": (75, lambda client: client.verify(CERTIFICATE).valid),
    "Simulate": (50, lambda client: client.simulate(SIMULATION).checks.inequality_held is True),
    "Submit a job and wait": (50, lambda c: c.submit_and_wait(PROBLEMS["scalar"], timeout=60).verdict == "proved"),
    "Refuse `x^1000000000`": (40, is_refused),
    "`/healthz`": (35, lambda client: client.health().status == "ok"),
}


class Outcome(NamedTuple):
    name: str
    seconds: float
    is_right: bool


def send_all(url: str, names: list[str], deadline: float) -> list[Outcome]:
    outcomes = []
    with Client(url, retries=0, timeout=60) as client:
        for name in names:
            start = time.monotonic()
            try:
                is_right = start < deadline and MIX[name][1](client)
            except CertifyError as error:
                is_right = False
                print(f"{name}: {error}", file=sys.stderr)
            outcomes.append(Outcome(name, time.monotonic() - start, is_right))
    return outcomes


def main() -> int:
    names = [name for name, (count, _) in MIX.items() for _ in range(count)]
    random.Random(0).shuffle(names)
    with running_service() as (url, _), ThreadPoolExecutor(CLIENTS) as clients:
        start = time.monotonic()
        shares = clients.map(lambda i: send_all(url, names[i::CLIENTS], start + MOST_SECONDS), range(CLIENTS))
        outcomes = [outcome for share in shares for outcome in share]
        seconds = time.monotonic() - start

    print("| Request | Sent | Lost | Median, ms | 95th percentile, ms |\n|---|---|---|---|---|")
    for name in MIX:
        times = [1000 * outcome.seconds for outcome in outcomes if outcome.name == name]
        lost = sum(not outcome.is_right for outcome in outcomes if outcome.name == name)
        slow = statistics.quantiles(times, n=20, method="inclusive")[-1]
        print(f"| {name} | {len(times)} | {lost} | {statistics.median(times):.0f} | {slow:.0f} |")
    lost = sum(not outcome.is_right for outcome in outcomes)
    print(f"\n{len(outcomes)} requests in {seconds:.1f} s, {len(outcomes) / seconds:.0f} a second; {lost} lost.")
    return int(lost > 0)


if __name__ == "__main__":
    sys.exit(main())
