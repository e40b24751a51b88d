"""The service itself is stopped, gently or not."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor

import httpx

from certify.client import Client


def test_every_accepted_job_ends_whatever_stops_the_service(launch, fault, problem, until, is_gone):
    first = launch.server()
    port = httpx.URL(first.url).port
    done = first.client.submit(problem)
    report = first.client.wait(done.id)
    held = fault("hold")
    jobs = [first.client.submit(each) for each in (held.problem, problem, problem)]
    cancelled = first.client.cancel(first.client.submit(problem).id)
    held.worker()

    with ThreadPoolExecutor() as background, Client(first.url) as patient:
        background.submit(first.client.certify, (frozen := fault("freeze")).problem)
        frozen.worker()
        waited = background.submit(patient.wait, jobs[-1].id, timeout=240)
        workers = first.descendants()
        os.kill(first.process.pid, signal.SIGKILL)
        until(lambda: all(map(is_gone, workers)))

        second = launch.server(port, shutdown_seconds=2)
        held.worker(1)
        brief, endless = fault("hold"), fault("freeze")
        answer = background.submit(second.http.post, "/v1/certify", json=endless.problem)
        endless.worker()
        queued = background.submit(second.client.certify, brief.problem)
        until(lambda: second.metric("certify_waiting_requests"))
        brief.release()
        workers = second.descendants()
        second.process.terminate()
        assert queued.result().verdict == "proved"
        assert (answer.result().status_code, answer.result().json()["code"]) == (503, "shutting_down")
        assert second.process.wait(60) == 0
        until(lambda: all(map(is_gone, workers)))

        held.release()
        third = launch.server(port)
        assert waited.result().verdict == "proved"
    assert [third.client.wait(job.id).verdict for job in jobs] == ["proved"] * 3
    assert third.client.job(done.id).report == report
    assert third.client.job(cancelled.id) == cancelled
