"""Requests made up from the OpenAPI description, valid and not, against a real service."""

import os
import subprocess
from pathlib import Path


def test_no_request_gets_a_5xx_or_an_undescribed_answer(launch, command):
    server = launch.server(task_seconds=10)
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    options = ["--checks", checks, "--phases", "fuzzing", "--max-examples", "8", "--seed", "1", "--no-shrink"]
    done = subprocess.run(
        [
            Path(command).with_name("schemathesis"),
            "run",
            f"{server.url}/openapi.json",
            *options,
            "--suppress-health-check",
            "all",
            "--request-timeout",
            "120",
        ],
        cwd=launch.folder,
        env=os.environ | {"NO_PROXY": "127.0.0.1", "no_proxy": "127.0.0.1"},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stdout[-6000:]
    assert len(server.events("request")) > 50
