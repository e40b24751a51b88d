"""Pages, exported code and Python's objects, through a real service."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import certify_examples
import httpx
import numpy as np
import pytest
import sympy

import certify
from certify import InvalidInput
from certify.client import AsyncClient, Client

CERTIFICATE = certify_examples.certificates()["scalar"]


@pytest.fixture
def client(url):
    with Client(url) as client:
        yield client


def test_a_page_is_that_of_the_library(client):
    simulation = {"initial_state": np.array([2.0]), "horizon": 3, "signals": {"push": sympy.sin(sympy.Symbol("t"))}}
    page = client.render_report(CERTIFICATE, simulation=simulation)
    assert page == certify.render_report(CERTIFICATE, simulation=simulation)
    assert page.count("<img") == 2


def test_a_bare_problem_is_solved_and_a_bare_certificate_is_exported(url):
    with httpx.Client(base_url=url, trust_env=False, timeout=120) as http:
        page = http.post("/v1/report", content="kind: polynomial\npolynomial: θ² - 1")
        source = http.post("/v1/export", json=CERTIFICATE)
    assert page.headers["content-type"] == "text/html; charset=utf-8"
    assert '"verdict">refuted<' in page.text
    assert (source.headers["content-type"], source.text) == (
        "text/plain; charset=utf-8",
        certify.export_observer(CERTIFICATE),
    )


def test_an_uploaded_verdict_is_not_believed(client):
    altered = CERTIFICATE | {"witness": CERTIFICATE["witness"] | {"l2_gain": "1/2"}}
    report = {"verdict": "proved", "summary": "Proved.", "certificate": altered}
    assert '"verdict">unverified<' in client.render_report(report)
    with pytest.raises(InvalidInput) as caught:
        client.export_observer(report)
    assert caught.value.code == "invalid_certificate"


def test_the_asynchronous_client(url):
    async def export():
        async with AsyncClient(url) as client:
            return await client.export_observer(CERTIFICATE, "c", name="tank")

    with ThreadPoolExecutor(1) as thread:  # The browser's driver may hold this thread's event loop.
        source = thread.submit(asyncio.run, export()).result()
    assert source == certify.export_observer(CERTIFICATE, "c", name="tank")


def test_the_client_takes_sympy_and_numpy(client):
    x = sympy.Symbol("x")
    problem = {
        "kind": "polynomial",
        "polynomial": 0.1 * x,
        "domain": [x >= 3],
        "epsilon": np.float32(0),
        "goal": "lower_bound",
    }
    assert client.certify(problem).results["lower_bound"] == pytest.approx(0.3, abs=1e-6)
