import re
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

import pytest

import certify

_PROBLEMS = {
    "observer": {
        "kind": "observer",
        "system": {"states": ["x"], "disturbances": ["w"], "dynamics": ["w - x"], "outputs": ["x"]},
        "observer": {"gain": [[3]]},
    },
    "high_gain": {
        "kind": "high_gain",
        "system": {
            "states": ["theta", "wheel_speed"],
            "dynamics": ["wheel_speed", "-sin(theta)/2"],
            "outputs": ["theta"],
        },
        "sigma": 0.1,
        "gamma": [6, 20],
    },
    "region": {
        "kind": "stability",
        "system": {"states": ["x1", "x2"], "dynamics": ["-x2", "x1 + (x1^2 - 1)*x2"]},
        "lyapunov": {"function": "1.5*x1^2 - x1*x2 + x2^2"},
        "goal": "region",
    },
    "l2_gain": {"kind": "l2_gain", "system": {"states": ["x"], "disturbances": ["w"], "dynamics": ["w - 2*x"]}},
    "matrix": {"kind": "polynomial", "polynomial": [["1 + x^2", "x"], ["x", "1"]], "domain": ["-1 <= x <= 1"]},
    "refuted": {"kind": "polynomial", "polynomial": "x^2 - 1/3"},
    "infeasible": {"kind": "polynomial", "polynomial": "x", "domain": ["x >= 1", "x <= 0"]},
}


@pytest.fixture(scope="session")
def problems():
    return _PROBLEMS


@pytest.fixture(scope="session")
def report_of():
    return cache(lambda name: certify.prove(_PROBLEMS[name]))


@pytest.fixture(scope="session")
def page_of(report_of):
    return cache(lambda name: certify.render_report(report_of(name), problem=_PROBLEMS[name]))


@pytest.fixture(scope="session")
def url(tmp_path_factory):
    folder = tmp_path_factory.mktemp("service")
    log = folder / "log"
    with log.open("w") as output:
        command = [Path(sys.executable).with_name("certify"), "serve", "--port", "0", "--data-dir", folder / "data"]
        server = subprocess.Popen(command, stdout=output, stderr=output)
    try:
        for _ in range(2400):
            assert server.poll() is None, log.read_text()
            if address := re.search(r"http://127\.0\.0\.1:\d+(?=\D)", log.read_text()):
                break
            time.sleep(0.05)
        yield address[0]
    finally:
        server.terminate()
        try:
            server.wait(60)
        finally:
            server.kill()
