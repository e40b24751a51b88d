import os
import signal
from decimal import Decimal

import pytest

from certify import InvalidInput
from certify.client import JobFailed, NotFound

PLANT = {"states": ["x"], "disturbances": ["w"], "parameters": {"k": 1}, "dynamics": ["-k*x + b*w"]}


def test_a_job_gives_what_a_request_gives(http, client, problem):
    answer = http.post("/v1/jobs", json=problem)
    assert (answer.status_code, answer.json()["status"] in ("queued", "running", "done")) == (202, True)
    report = client.wait(answer.json()["id"])
    job = http.get(answer.url.join(answer.headers["location"])).json()
    assert (job["status"], job["verdict"], job["results"]) == ("done", "proved", client.certify(problem).results)
    assert client.verify(report.certificate).valid
    assert client.cancel(job["id"]).report == report


@pytest.mark.parametrize(
    ("change", "code"),
    [
        ({"polynomial": "x +"}, "syntax_error"),
        ({"polynomial": "sign(x)"}, "unsupported_term"),
        ({"polynomial": [["1", "x"], ["0", "1"]]}, "invalid_value"),
    ],
)
def test_a_plainly_bad_problem_makes_no_job(client, problem, change, code):
    with pytest.raises(InvalidInput) as caught:
        client.submit(problem | change)
    assert caught.value.code == code


def test_progress_and_cancelling(client, fault, problem, until, is_gone):
    late = fault("late")
    running = client.submit(late.problem | {"goal": "lower_bound"})
    worker = late.worker()
    progress = until(lambda: (seen := client.job(running.id).progress).results and seen)
    assert (progress.stage, progress.results["lower_bound"] <= 2) == ("proved", True)

    queued = client.submit(problem)
    assert client.certify(problem).verdict == "proved", "jobs must leave a worker for requests"
    assert [job.id for job in client.jobs(status="queued").jobs] == [queued.id]
    assert [client.cancel(job.id).status for job in (queued, running)] == ["cancelled", "cancelled"]
    until(lambda: is_gone(worker))
    assert client.submit_and_wait(problem).verdict == "proved"
    assert client.job(queued.id).started is None
    with pytest.raises(JobFailed, match="cancelled"):
        client.wait(running.id)


def test_a_job_outlives_its_worker(client, fault):
    held = fault("hold")
    job = client.submit(held.problem)
    os.kill(held.worker(), signal.SIGKILL)
    held.worker(1)
    held.release()
    assert client.wait(job.id).verdict == "proved"


def test_a_job_that_keeps_killing_its_worker_fails(client, fault):
    crash = fault("crash")
    with pytest.raises(JobFailed) as caught:
        client.submit_and_wait(crash.problem)
    assert (caught.value.code, len(crash.workers())) == ("worker_died", 3)
    assert client.jobs(limit=1).jobs[0].status == "failed"


def test_a_job_has_the_deadline_of_a_request(client, fault):
    assert client.submit_and_wait(fault("freeze", time_limit=0.5).problem).verdict == "unknown"


def test_a_full_queue_of_jobs_says_when_to_return(strict, fault, problem):
    held = fault("hold")
    jobs = [strict.client.submit(held.problem)]
    held.worker()
    jobs.append(strict.client.submit(problem))
    batch = strict.http.post("/v1/batches", json={"problem": problem, "grid": {"epsilon": [0, 0.1]}})
    jobs.append(strict.client.submit(problem))
    for refused in (batch, strict.http.post("/v1/jobs", json=problem)):
        assert (refused.status_code, refused.json()["code"], refused.headers["retry-after"]) == (429, "queue_full", "2")
    held.release()
    assert {strict.client.wait(job.id).verdict for job in jobs} == {"proved"}


def test_a_sweep_follows_the_closed_form(client):
    problem = {"kind": "l2_gain", "system": PLANT}
    batch = client.submit_batch(problem, {"k": [1, 2.5], "system.parameters.b": [1, 3]})
    jobs = client.wait_batch(batch.id).jobs
    points = [(1, 1), (1, 3), (2.5, 1), (2.5, 3)]
    assert [tuple(job.point.values()) for job in jobs] == points
    assert [job.results["l2_gain"] for job in jobs] == pytest.approx([b / k for k, b in points], rel=0.02)

    first = client.jobs(limit=3)
    second = client.jobs(limit=1, before=first.next)
    assert [job.id for job in first.jobs + second.jobs] == [job.id for job in reversed(jobs)]


def test_a_sweep_keeps_every_digit(client, http):
    long = "0.5" + "0" * 30 + "1"
    body = f"problem: {{kind: polynomial, polynomial: x^2}}\ngrid: {{epsilon: [{long}]}}"
    batch = http.post("/v1/batches", content=body).json()
    epsilon = client.wait(batch["jobs"][0]["id"]).certificate.problem.epsilon
    assert (int(epsilon.p), int(epsilon.q)) == Decimal(long).as_integer_ratio()


@pytest.mark.parametrize(
    ("grid", "code", "field"),
    [
        ({"epsilon": [0, -1]}, "invalid_value", "problem.epsilon"),
        ({"epsilo": [0]}, "unknown_field", "problem.epsilo"),
        ({"epsilon": []}, "wrong_dimension", "grid.epsilon"),
        ({"kind.more": [1]}, "invalid_value", "grid.kind.more"),
        ({f"a{i}": [1, 2, 3] for i in range(30)}, "limit_batch", "grid"),
    ],
)
def test_one_bad_point_refuses_the_whole_sweep(client, problem, grid, code, field):
    newest = [job.id for job in client.jobs(limit=1).jobs]
    with pytest.raises(InvalidInput) as caught:
        client.submit_batch(problem, grid)
    assert (caught.value.code, caught.value.field) == (code, field)
    assert [job.id for job in client.jobs(limit=1).jobs] == newest


def test_cancelling_a_batch(client, fault, until, is_gone):
    frozen = fault("freeze")
    batch = client.submit_batch(frozen.problem, {"epsilon": [0, 0.1]})
    worker = frozen.worker()
    cancelled = client.cancel_batch(batch.id)
    assert (cancelled.finished, {job.status for job in cancelled.jobs}) == (True, {"cancelled"})
    until(lambda: is_gone(worker))


def test_unknown_names_and_bad_queries(client, http):
    for method in (client.job, client.cancel, client.batch, client.cancel_batch):
        with pytest.raises(NotFound):
            method("' OR 1=1 --")
    for name, value in {"limit": 0, "status": "lost", "before": 10**30}.items():
        answer = http.get("/v1/jobs", params={name: value})
        assert (answer.status_code, answer.json()["field"]) == (422, name)
