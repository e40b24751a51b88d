"""Where workers come from.

On Linux each is a copy of one process that has imported the solvers and never run them, so a killed worker is back
in a tenth of a second. Unlike that of `multiprocessing`, this fork server dies with the service, and takes its
workers along. Elsewhere forking is unsafe or absent, and each worker starts from nothing.
"""

import asyncio
import os
import socket
import subprocess
import sys

Pipes = tuple[asyncio.StreamReader, asyncio.StreamWriter]

# -P keeps the files in the current folder from being imported.
_COMMAND = (sys.executable, "-P", "-m", f"{__package__}.child")
# Each worker is meant to keep one core busy.
_THREADS = dict.fromkeys(["OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "RAYON_NUM_THREADS"], "1")


class Nursery:
    def __init__(self, forks: bool = sys.platform == "linux") -> None:
        self._forks = forks
        self._server: tuple[subprocess.Popen[bytes], socket.socket] | None = None

    async def new_worker(self) -> Pipes:
        return await (self._fork() if self._forks else self._spawn())

    def close(self) -> None:
        if self._server:
            (process, control), self._server = self._server, None
            control.close()
            process.kill()
            process.wait()

    async def _fork(self) -> Pipes:
        if self._server is None or self._server[0].poll() is not None:
            self.close()
            control, far_end = socket.socketpair()
            with far_end:
                process = subprocess.Popen([*_COMMAND, "--fork"], stdin=far_end.fileno(), env=_environment())
            self._server = process, control
        ours, theirs = socket.socketpair()
        with theirs:
            socket.send_fds(self._server[1], [b"."], [theirs.fileno()])
        return await asyncio.open_connection(sock=ours)

    async def _spawn(self) -> Pipes:
        pipe = subprocess.PIPE
        process = await asyncio.create_subprocess_exec(*_COMMAND, stdin=pipe, stdout=pipe, env=_environment())
        assert process.stdout and process.stdin
        return process.stdout, process.stdin


def _environment() -> dict[str, str]:
    return _THREADS | {name: value for name, value in os.environ.items() if name != "CERTIFY_API_KEYS"}
