import json
import math
from importlib.metadata import version

import pytest


def test_health_gives_the_version(client):
    assert client.health().model_dump() == {"status": "ok", "version": version("certify")}


def test_a_designed_observer_verifies_and_runs(client):
    system = {"states": ["x"], "disturbances": ["v", "w"], "dynamics": ["-x + v"], "outputs": ["x + w"]}
    report = client.certify({"kind": "observer", "system": system})
    assert report.verdict == "proved"
    assert client.verify(report.certificate).results == report.results
    run = client.simulate(
        {"certificate": report.certificate, "initial_state": [1], "horizon": 5, "signals": {"v": "sin(t)"}}
    )
    assert run.checks.inequality_held is True


def test_an_altered_certificate_is_an_answer_and_not_an_error(client, certificate):
    assert client.verify(certificate).valid
    certificate["problem"]["polynomial"] = "x^2 - 0.1"
    verification = client.verify(certificate)
    assert (verification.valid, verification.claim) == (False, None)


def test_a_simulation_follows_the_closed_form(client, simulation):
    assert client.simulate(simulation).metrics.final_error == pytest.approx([math.exp(-2)], rel=1e-6)


@pytest.mark.parametrize(("entry", "valid"), [("0.1", True), ("1e-1", True), ("0.1000000000000000000001", False)])
def test_decimals_in_a_body_are_read_as_written(client, certificate, entry, valid):
    assert client.verify(json.dumps(certificate).replace('"1/10"', entry).encode()).valid is valid


@pytest.mark.parametrize("content_type", [None, "application/x-www-form-urlencoded", "text/plain", "application/json"])
def test_the_content_type_does_not_matter(http, certificate, content_type):
    headers = {"content-type": content_type} if content_type else {}
    answer = http.post("/v1/verify", content=json.dumps(certificate), headers=headers)
    assert answer.headers["content-type"] == "application/json"
    assert answer.json()["valid"] is True


def test_a_yaml_body_in_utf_16(client):
    text = "system: {states: [n], dynamics: [-n], outputs: [n]}\r\nobserver: {gain: [[1]]}\r\n"
    run = client.simulate((text + "initial_state: [1]\r\nhorizon: 1e-3").encode("utf-16"))
    assert (run.state_names, run.time[-1]) == (["n"], 0.001)
