"""One workload on a warm service, timed as a client sees it."""

import statistics
import threading
import time
from dataclasses import dataclass

import httpx
import psutil


@dataclass
class Timing:
    seconds: float
    verify_seconds: float
    megabytes: float
    stages: dict[str, float]
    answer: float


def measure(url: str, server: psutil.Process, problem: dict, repeats: int) -> Timing:
    """The median request, after one that warms the worker. The service keeps no results between requests."""
    with httpx.Client(base_url=url, timeout=400, trust_env=False) as http:

        def post(route: str, body: dict) -> tuple[float, dict]:
            request = http.build_request("POST", route, json=body)
            start = time.perf_counter()
            response = http.send(request).raise_for_status()
            return time.perf_counter() - start, response.json()

        megabytes = _peak_memory(server, lambda: post("/v1/certify", problem))
        runs = sorted((post("/v1/certify", problem) for _ in range(repeats)), key=lambda run: run[0])
        seconds, report = runs[len(runs) // 2]
        if report["verdict"] != "proved":
            raise SystemExit(f"not proved: {report['summary']}")
        checks = [post("/v1/verify", report["certificate"]) for _ in range(repeats)]
    if not all(answer["valid"] for _, answer in checks):
        raise SystemExit("a certificate was rejected")
    results = report["results"]
    return Timing(
        seconds,
        statistics.median(spent for spent, _ in checks),
        megabytes,
        report["feasibility"]["seconds"],
        results.get("l2_gain", results.get("lower_bound")),
    )


def _peak_memory(server: psutil.Process, work) -> float:
    """The largest resident size of any process of the service. Sampling takes time, so this run is not timed."""
    worker, processes, peak = threading.Thread(target=work), [server, *server.children(recursive=True)], 0
    worker.start()
    while worker.is_alive():
        peak = max(peak, *(process.memory_info().rss for process in processes))
        time.sleep(0.005)
    return peak / 2**20
