import contextlib
import re
import subprocess
import sys
import threading
import time
from pathlib import Path

import httpx
import pytest
import uvicorn
from certify_api.app import create_app
from certify_api.settings import Settings
from certify_api.workers import ThreadWorkers

from certify.client import Client


def wait_for(condition):
    for _ in range(2400):
        if found := condition():
            return found
        time.sleep(0.05)
    pytest.fail("the service did not start")


@pytest.fixture(scope="session")
def command():
    return str(Path(sys.executable).with_name("certify"))


@pytest.fixture(scope="session")
def url(command, tmp_path_factory):
    """A real `certify serve`, started in a folder that has an `api` package of its own."""
    folder = tmp_path_factory.mktemp("service")
    (folder / "api").mkdir()
    (folder / "api" / "__init__.py").write_text("raise ImportError('this one belongs to the user')")
    log = folder / "log"
    with log.open("w") as output:
        arguments = [command, "serve", "--port", "0", "--data-dir", folder / "data"]
        server = subprocess.Popen(arguments, stdout=output, stderr=output, cwd=folder)

    def address():
        assert server.poll() is None, log.read_text()
        return re.search(r"http://127\.0\.0\.1:\d+(?=\D)", log.read_text())

    try:
        yield wait_for(address)[0]
    finally:
        server.terminate()
        try:
            server.wait(60)
        finally:
            server.kill()


@pytest.fixture
def client(url):
    with Client(url) as client:
        yield client


@pytest.fixture
def http(url):
    """For what the typed client hides: statuses, headers and raw JSON."""
    with httpx.Client(base_url=url, trust_env=False, timeout=120) as http:
        yield http


@pytest.fixture
def start_service():
    """Starts a service in this process, where a test can choose its settings and replace its tasks."""
    with contextlib.ExitStack() as stack:

        def start(**settings):
            app = create_app(Settings(**settings), ThreadWorkers())
            server = uvicorn.Server(uvicorn.Config(app, host="127.0.0.1", port=0, log_level="critical"))
            thread = threading.Thread(target=server.run, daemon=True)
            thread.start()
            stack.callback(thread.join, 60)
            stack.callback(setattr, server, "should_exit", True)
            wait_for(lambda: server.started)
            return f"http://127.0.0.1:{server.servers[0].sockets[0].getsockname()[1]}"

        yield start


@pytest.fixture
def certificate():
    """Written by hand, so that tests of checking need no search."""
    square = {"factor": "1", "basis": ["x", "1"], "gram": [["1", "0"], ["0", "1/10"]]}
    return {
        "format": 1,
        "problem": {"kind": "polynomial", "polynomial": "x^2 + 0.1"},
        "witness": {},
        "proofs": [{"name": "nonnegativity", "polynomial": "x^2 + 1/10", "terms": [square]}],
    }


@pytest.fixture
def simulation():
    """The error is exp(-2 t)."""
    system = {"states": ["x"], "dynamics": ["-x"], "outputs": ["x"]}
    return {"system": system, "observer": {"gain": [[1]]}, "initial_state": [1], "horizon": 1}
