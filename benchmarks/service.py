"""A service with the default settings, on loopback, for a benchmark to talk to."""

import contextlib
import os
import socket
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import certify_examples
import psutil

from certify.client import Client

SIMULATION = {"certificate": certify_examples.certificates()["scalar"], "initial_state": [1], "horizon": 10}
_QUIET_PERCENT = 10


@contextlib.contextmanager
def running_service() -> Iterator[tuple[str, psutil.Process]]:
    """Its address and its process, once it has finished warming up."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    with tempfile.TemporaryDirectory() as folder:
        options = ["--host", "127.0.0.1", "--port", str(port), "--data-dir", folder]
        command, url = [str(Path(sys.executable).with_name("certify")), "serve", *options], f"http://127.0.0.1:{port}"
        with psutil.Popen(command, env=os.environ | {"CERTIFY_LOG_LEVEL": "warning"}) as process:
            try:
                with Client(url, retries=8) as client:
                    client.simulate(SIMULATION)
                any(psutil.cpu_percent(interval=3) < _QUIET_PERCENT for _ in range(20))
                yield url, process
            finally:
                process.terminate()
