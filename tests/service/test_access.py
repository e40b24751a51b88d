import pytest
from certify_api.settings import read_settings

from certify import InvalidInput
from certify.client import AccessDenied, Client, NotFound


@pytest.mark.parametrize("key", [None, "first-ke", "first-key, second-key", "clé"])
def test_without_a_valid_key_only_health_and_the_manual_are_open(strict, key):
    paths = strict.http.get("/openapi.json").json()["paths"]
    with Client(strict.url, api_key=key) as stranger:
        statuses = {
            (path, stranger._http.request(method, path).status_code) for path in paths for method in paths[path]
        }
        assert {path for path, status in statuses if status != 401} == {"/healthz"}
        with pytest.raises(AccessDenied):
            stranger.jobs()


def test_each_key_sees_only_its_own_jobs(strict, fault):
    held = fault("hold")
    mine = strict.client.submit_batch(held.problem, {"epsilon": [0]})
    with Client(strict.url, api_key="second-key") as other:
        assert other.jobs().jobs == []
        for method in (other.job, other.cancel):
            with pytest.raises(NotFound):
                method(mine.jobs[0].id)
        for method in (other.batch, other.cancel_batch):
            with pytest.raises(NotFound):
                method(mine.id)
    held.release()
    assert strict.client.wait(mine.jobs[0].id).verdict == "proved"
    assert "first-key" not in strict.log.read_text()


def test_listening_beyond_loopback_needs_a_key_or_a_flag():
    assert read_settings().host == "127.0.0.1"
    with pytest.raises(InvalidInput, match="--allow-unauthenticated"):
        read_settings(host="0.0.0.0")
    assert read_settings(host="0.0.0.0", allow_unauthenticated=True).api_keys == []
    assert "secret" not in repr(read_settings(host="0.0.0.0", api_keys="secret"))


@pytest.mark.parametrize(("name", "value"), [("WORKERS", "0"), ("API_KEYS", "secret,"), ("TASK_SECONDS", "inf")])
def test_a_bad_setting_is_named(monkeypatch, name, value):
    monkeypatch.setenv(f"CERTIFY_{name}", value)
    with pytest.raises(InvalidInput) as caught:
        read_settings()
    assert caught.value.field == f"CERTIFY_{name}"
    assert "secret" not in str(caught.value)


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        pytest.param({"Host": "behind.proxy.example"}, 200, id="a program behind a proxy"),
        pytest.param({"Host": "a.example", "Sec-Fetch-Mode": "cors", "Accept-Language": "*"}, 200, id="node"),
        pytest.param({"Origin": "https://a.example", "Sec-Fetch-Site": "same-origin"}, 200, id="our page over https"),
        pytest.param({"Origin": "http://box:8000", "Host": "box:8000"}, 200, id="our page on the local network"),
        pytest.param({"Origin": "http://certify.example", "Host": "certify.example"}, 200, id="an allowed host"),
        pytest.param({"Origin": "http://certify.example"}, 200, id="an allowed host that a proxy rewrote"),
        pytest.param({"Origin": "https://a.example", "Sec-Fetch-Site": "cross-site"}, 403, id="another site"),
        pytest.param({"Origin": "http://localhost:1", "Sec-Fetch-Site": "same-site"}, 403, id="another port"),
        pytest.param({"Origin": "http://a.example"}, 403, id="an old browser"),
        pytest.param({"Origin": "null"}, 403, id="a sandboxed frame"),
        pytest.param({"Origin": "http://["}, 403, id="no address"),
        pytest.param({"Origin": "http://a.example", "Host": "a.example"}, 403, id="a rebound name"),
        pytest.param({"Accept-Language": "en", "Host": "a.example"}, 403, id="a rebound name without an origin"),
    ],
)
def test_foreign_web_pages_are_refused(http, certificate, headers, status):
    assert http.post("/v1/verify", json=certificate, headers=headers).status_code == status
