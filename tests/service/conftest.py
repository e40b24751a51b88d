import contextlib
import json
import os
import signal
import subprocess
import sys
import time
import uuid
from pathlib import Path

import httpx
import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from certify.client import Client

COMMAND = str(Path(sys.executable).with_name("certify"))


def until(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        if time.monotonic() > deadline:
            pytest.fail("the condition never held")
        time.sleep(0.03)
    return found


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class Program:
    """A process in a group of its own, whose workers obey `Fault`."""

    def __init__(self, arguments, folder, faults, environment):
        self.log = folder / f"log-{uuid.uuid4().hex}"
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("CERTIFY_")}
        injected = {"PYTHONPATH": str(Path(__file__).with_name("faults")), "FAULT_FOLDER": str(faults)}
        with self.log.open("w") as output:
            self.process = subprocess.Popen(
                arguments,
                stdout=output,
                stderr=output,
                cwd=folder,
                env=inherited | injected | environment,
                start_new_session=True,
            )

    def descendants(self):
        return [child.pid for child in psutil.Process(self.process.pid).children(recursive=True)]

    def workers(self):
        """The grandchildren: the one child is the process that they are copied from."""
        return [worker.pid for child in psutil.Process(self.process.pid).children() for worker in child.children()]

    def kill_group(self):
        if self.process.poll() is None:
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()


class Server(Program):
    def wait_until_listening(self, api_key=None):
        def listening():
            assert self.process.poll() is None, self.log.read_text()
            return self.events("listening")

        self.url = until(listening)[0]["url"]
        self.client = Client(self.url, api_key=api_key, retries=0)
        self.http = httpx.Client(base_url=self.url, trust_env=False, timeout=120)
        return self

    def events(self, name):
        lines = [line for line in self.log.read_text().split("\n")[:-1] if line.startswith("{")]
        return [event for event in map(json.loads, lines) if event["event"] == name]

    def metric(self, name, **labels):
        families = text_string_to_metric_families(self.http.get("/metrics").text)
        return sum(s.value for family in families for s in family.samples if (s.name, s.labels) == (name, labels))

    def wait_until_idle(self):
        until(
            lambda: self.metric("certify_workers", state="busy") + self.metric("certify_workers", state="starting") == 0
        )


class Fault:
    """A true claim that makes its worker misbehave; see faults/sitecustomize.py."""

    def __init__(self, folder, kind, **options):
        name = f"{kind}_{uuid.uuid4().hex[:8]}"
        self._record = folder / name
        polynomial = f"{name}^2 - 2*{name} + 3"
        self.problem = {"kind": "polynomial", "polynomial": polynomial, "options": {"time_limit": 600} | options}
        self.certificate = {"format": 1, "problem": self.problem, "witness": {}, "proofs": []}

    def workers(self):
        return list(map(int, self._record.read_text().split())) if self._record.exists() else []

    def worker(self, run=0):
        """The process id of that run, once it has begun."""
        return until(lambda: self.workers()[run:])[0]

    def release(self):
        self._record.with_suffix(".released").touch()


class Launcher:
    def __init__(self, folder, faults):
        self.folder, self._faults, self._started = folder, faults, []

    def program(self, arguments, environment=None, kind=Program):
        self._started.append(kind(arguments, self.folder, self._faults, environment or {}))
        return self._started[-1]

    def command(self, arguments, environment):
        small = {"CERTIFY_WORKERS": "1", "CERTIFY_WARM_UP": "false"}
        return self.program(arguments, small | environment, Server)

    def server(self, port=0, **settings):
        """A real `certify serve` with three worker processes. Servers of one launcher share a data folder."""
        environment = {f"CERTIFY_{name.upper()}": str(value) for name, value in settings.items()}
        arguments = [COMMAND, "serve", "--port", str(port), "--data-dir", self.folder / "data"]
        return self.command(arguments, environment).wait_until_listening()

    def close(self):
        for program in self._started:
            program.kill_group()


@pytest.fixture(scope="session")
def command():
    return COMMAND


@pytest.fixture(scope="session", name="until")
def until_fixture():
    return until


@pytest.fixture(scope="session", name="is_gone")
def is_gone_fixture():
    return is_gone


@pytest.fixture(scope="session")
def fault_folder(tmp_path_factory):
    return tmp_path_factory.mktemp("faults")


@pytest.fixture
def fault(fault_folder):
    made = []

    def make(kind, **options):
        made.append(Fault(fault_folder, kind, **options))
        return made[-1]

    yield make
    for each in made:
        each.release()


@pytest.fixture
def launch(tmp_path, fault_folder):
    with contextlib.closing(Launcher(tmp_path, fault_folder)) as launcher:
        yield launcher


@pytest.fixture(scope="session")
def server(tmp_path_factory, fault_folder):
    """With the default limits, started in a folder that has an `api` package and a `numpy.py` of the user's own."""
    folder = tmp_path_factory.mktemp("service")
    (folder / "api").mkdir()
    for name in ("api/__init__.py", "numpy.py"):
        (folder / name).write_text("raise ImportError('this one belongs to the user')")
    with contextlib.closing(Launcher(folder, fault_folder)) as launcher:
        yield launcher.server(allowed_hosts="certify.example")


@pytest.fixture(scope="session")
def strict(tmp_path_factory, fault_folder):
    """With two keys and small limits. Its clients hold the first key."""
    limits = {"max_body_bytes": 2000, "max_queued_jobs": 2, "max_waiting_requests": 1, "max_memory_mb": 200}
    with contextlib.closing(Launcher(tmp_path_factory.mktemp("strict"), fault_folder)) as launcher:
        server = launcher.server(api_keys="first-key, second-key", max_degree=6, task_seconds=3, **limits)
        server.wait_until_listening("first-key").http.headers["X-API-Key"] = "first-key"
        yield server


@pytest.fixture(scope="session")
def url(server):
    return server.url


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
def problem():
    return {"kind": "polynomial", "polynomial": "x^2 - 2*x + 3", "goal": "lower_bound"}


@pytest.fixture
def certificate():
    """Written out, so that tests of checking need no search."""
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
