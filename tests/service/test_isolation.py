"""What a solver can do to its process, and what the service and the request see of it."""

import itertools
import json
import os
import signal
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection

import httpx
import pytest

from certify import LimitExceeded
from certify.client import ServiceBusy

SIXTY_TERMS = " + ".join(f"x{i}" for i in range(60))
OVERSIZED = {
    "x^1000000000": "limit_degree",
    "9^9^9^9": "limit_digits",
    "1e999999999": "limit_digits",
    "(" * 50_000 + "x" + ")" * 50_000: "limit_nesting",
    f"({SIXTY_TERMS})^20": "limit_terms",
}


@pytest.fixture
def background(fault):
    executor = ThreadPoolExecutor()
    yield executor
    executor.shutdown(wait=False)


def test_a_solver_that_ignores_the_time_limit_is_killed(client, fault, until, is_gone):
    frozen = fault("freeze", time_limit=1)
    report = client.certify(frozen.problem)
    assert (report.verdict, report.summary) == ("unknown", "The time limit passed before a certificate was found.")
    until(lambda: is_gone(frozen.worker()))


def test_a_real_solver_is_cut_off(client):
    names = [f"x{i}" for i in range(18)]
    cubics = (f"{i % 7 - 3}*{'*'.join(term)}" for i, term in enumerate(itertools.combinations(names, 3)))
    polynomial = " + ".join([*(f"{name}^4" for name in names), *cubics])
    problem = {"kind": "polynomial", "polynomial": polynomial, "goal": "lower_bound", "options": {"time_limit": 0.1}}
    assert client.certify(problem).verdict == "unknown"


def test_the_best_certificate_survives_its_worker(client, fault, background):
    late = fault("late")
    answer = background.submit(client.certify, late.problem)
    os.kill(late.worker(), signal.SIGKILL)
    report = answer.result()
    assert report.verdict == "proved"
    assert "was stopped" in report.feasibility.advice[-1]
    assert client.verify(report.certificate).valid


def test_a_deadline_gives_the_best_certificate_so_far(server, fault):
    server.wait_until_idle()
    before = server.metric("certify_interruptions_total", reason="time")
    assert server.client.certify(fault("late", time_limit=2).problem).verdict == "proved"
    assert server.metric("certify_interruptions_total", reason="time") == before + 1


def test_a_crash_gets_a_clear_answer(server, fault):
    report = server.client.certify(fault("crash").problem)
    assert (report.verdict, "died" in report.summary) == ("unknown", True)
    answer = server.http.post("/v1/verify", json=fault("crash").certificate)
    assert (answer.status_code, answer.json()["code"]) == (503, "worker_died")


@pytest.mark.parametrize("victims", ["workers", "descendants"])
def test_workers_that_die_idle_cost_no_request(server, problem, victims):
    server.wait_until_idle()
    killed = getattr(server, victims)()
    for pid in reversed(killed):
        os.kill(pid, signal.SIGKILL)
    assert server.client.certify(problem).verdict == "proved"
    server.wait_until_idle()
    assert len(set(server.workers()) - set(killed)) == 3


def test_a_client_that_hangs_up_frees_its_worker(url, fault, until, is_gone):
    frozen = fault("freeze")
    address = httpx.URL(url)
    connection = HTTPConnection(address.host, address.port)
    connection.request("POST", "/v1/certify", json.dumps(frozen.problem))
    worker = frozen.worker()
    connection.close()
    until(lambda: is_gone(worker))


def test_memory_is_capped(strict, fault):
    report = strict.client.certify(fault("hog").problem)
    assert (report.verdict, "memory" in report.summary) == ("unknown", True)


def test_checking_a_certificate_has_a_deadline(strict, fault):
    with pytest.raises(LimitExceeded, match="3 s") as caught:
        strict.client.verify(fault("freeze").certificate)
    assert caught.value.code == "limit_time"


def test_health_and_refusals_do_not_wait_for_busy_workers(server, fault, background):
    server.wait_until_idle()
    held = [fault("hold"), fault("hold")]
    answers = [background.submit(server.client.certify, each.problem) for each in held]
    for each in held:
        each.worker()
    assert server.client.health().status == "ok"
    for text, code in OVERSIZED.items():
        problem = {"kind": "polynomial", "polynomial": text}
        certificate = {"format": 1, "problem": problem, "witness": {}, "proofs": []}
        for route, body in (("certify", problem), ("jobs", problem), ("verify", certificate)):
            answer = server.http.post(f"/v1/{route}", json=body)
            assert (answer.status_code, answer.json()["code"]) == (422, code)
    assert not any(answer.done() for answer in answers)
    for each in held:
        each.release()
    assert [answer.result().verdict for answer in answers] == ["proved", "proved"]


def test_a_full_queue_of_requests_says_when_to_return(strict, fault, background, until, problem):
    held = fault("hold")
    answers = [background.submit(strict.client.certify, held.problem) for _ in range(2)]
    held.worker(1)
    answers.append(background.submit(strict.client.certify, problem))
    until(lambda: strict.metric("certify_waiting_requests") == 1)
    refused = strict.http.post("/v1/certify", json=problem)
    assert (refused.status_code, refused.headers["retry-after"]) == (429, "2")
    with pytest.raises(ServiceBusy):
        strict.client.certify(problem)
    held.release()
    assert {answer.result().verdict for answer in answers} == {"proved"}


def test_limits_from_the_environment_reach_the_workers(strict):
    with pytest.raises(LimitExceeded, match="limit of 6"):
        strict.client.certify({"kind": "polynomial", "polynomial": "x^8"})
