import socket
from decimal import Decimal
from fractions import Fraction

import httpx
import numpy as np
import pytest
from flint import fmpq

from certify import Certificate, CertifyError, InvalidInput
from certify.client import Client, ServiceError, ServiceTimeout, ServiceUnreachable


@pytest.fixture
def idle_socket():
    """A port of the test's own, which refuses connections until it listens, and never answers."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held


def address(held):
    return f"http://127.0.0.1:{held.getsockname()[1]}"


@pytest.mark.parametrize(
    ("entry", "valid"),
    [
        (0.1, True),
        (Decimal("0.1"), True),
        (Fraction(1, 10), True),
        (fmpq(1, 10), True),
        (np.float64(0.1), True),
        (Decimal("0.1" + "0" * 40 + "1"), False),
        (Fraction(1, 10) + Fraction(1, 10**40), False),
    ],
)
def test_numbers_arrive_exactly_from_dicts_and_from_models(client, certificate, entry, valid):
    certificate["proofs"][0]["terms"][0]["gram"][1][1] = entry
    assert client.verify(certificate).valid is valid
    assert client.verify(Certificate.model_validate(certificate)).valid is valid


def test_arrays_are_sent_as_lists(client, simulation):
    assert client.simulate(simulation | {"initial_state": np.array([2.5]), "seed": np.int64(1)}).states[0] == [2.5]


@pytest.mark.parametrize("value", [object(), float("nan"), Decimal("Infinity"), "\ud800"], ids=range(4))
def test_what_json_cannot_hold_is_bad_input(client, simulation, value):
    with pytest.raises(InvalidInput):
        client.simulate(simulation | {"horizon": value})


def test_no_service(idle_socket):
    with Client(address(idle_socket)) as client, pytest.raises(ServiceUnreachable) as caught:
        client.health()
    assert isinstance(caught.value, CertifyError)
    assert caught.value.status is None


def test_a_silent_service(idle_socket):
    idle_socket.listen()
    with Client(address(idle_socket), timeout=0.5) as client, pytest.raises(ServiceTimeout):
        client.health()


def test_a_proxy_in_the_environment_is_not_used_for_loopback(url, idle_socket, monkeypatch):
    monkeypatch.setenv("http_proxy", address(idle_socket))
    monkeypatch.setenv("no_proxy", "")
    with Client(url) as client:
        assert client.health().status == "ok"


@pytest.mark.parametrize(("options", "seconds"), [({}, 65), ({"time_limit": 900}, 905), ({"time_limit": "soon"}, 5)])
def test_the_wait_for_a_report_covers_the_problems_time_limit(url, monkeypatch, options, seconds):
    waits = []

    def answer(_, request):
        waits.append(request.extensions["timeout"]["read"])
        return httpx.Response(200, json={"verdict": "unknown", "summary": ""})

    monkeypatch.setattr(httpx.HTTPTransport, "handle_request", answer)
    with Client(url, timeout=5) as client:
        client.certify({"kind": "polynomial", "polynomial": "x", "options": options})
    assert waits == [seconds]


@pytest.mark.parametrize("status", [200, 422, 502])
def test_an_answer_from_something_else(client, monkeypatch, status):
    monkeypatch.setattr(httpx.HTTPTransport, "handle_request", lambda *_: httpx.Response(status, text="<html>"))
    with pytest.raises(ServiceError) as caught:
        client.health()
    assert (caught.value.code, caught.value.status) == ("unreadable_answer", status)
