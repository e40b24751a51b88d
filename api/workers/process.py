"""One worker process, seen from outside, where its deadline and its memory are watched."""

import asyncio
import contextlib
import os
import sys
import time
from typing import Any, Self, cast

import psutil

from . import wire
from .interface import GRACE_SECONDS, Call, Interrupted, Listener, News, Reason, Result

_WATCH_SECONDS = 0.05
# Each worker is meant to keep one core busy.
_THREADS = dict.fromkeys(["OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "RAYON_NUM_THREADS"], "1")


class NotStarted(Exception):
    """The process was dead before it took the call, so another may have it."""


class Worker:
    def __init__(self, process: asyncio.subprocess.Process) -> None:
        assert process.stdin and process.stdout
        self._process, self._calls, self._messages = process, process.stdin, process.stdout
        self._killed_for: Reason | None = None
        self._deadline = 0.0
        self.pid = process.pid
        self.is_warm = False
        self.idle_megabytes = 0.0

    @classmethod
    async def spawn(cls) -> Self:
        environment = _THREADS | {name: value for name, value in os.environ.items() if name != "CERTIFY_API_KEYS"}
        pipe = asyncio.subprocess.PIPE
        # -P keeps the files in the current folder from being imported.
        command = (sys.executable, "-P", "-m", f"{__package__}.child")
        return cls(await asyncio.create_subprocess_exec(*command, stdin=pipe, stdout=pipe, env=environment))

    async def become_ready(self) -> bool:
        is_ready = await wire.receive(self._messages) is not None
        self.idle_megabytes = self.megabytes()
        return is_ready

    @property
    def is_alive(self) -> bool:
        return self._killed_for is None and self._process.returncode is None

    def megabytes(self) -> float:
        """Resident memory. A limit on address space would count what BLAS and LLVM reserve and never touch."""
        try:
            return psutil.Process(self.pid).memory_info().rss / 2**20
        except psutil.Error:
            return 0.0

    def kill(self, reason: Reason) -> None:
        if self.is_alive:
            self._killed_for = reason
            # asyncio's own `kill` may reap the process behind its watcher's back.
            with contextlib.suppress(psutil.Error):
                psutil.Process(self.pid).kill()

    async def ended(self) -> int:
        return await self._process.wait()

    async def dispose(self) -> None:
        """Kill the process, and close its pipes."""
        self.kill("shutdown")
        self._calls.close()
        await self._process.wait()

    async def run(self, call: Call[Result], listener: Listener | None) -> Result:
        start = time.monotonic()
        self._deadline = start + call.seconds
        watch = asyncio.create_task(self._watch(call.limits.memory_mb))
        try:
            self._calls.write(wire.pack(wire.Order(call, wants_stages=listener is not None)))
            finished = await self._follow(start, listener)
        except BaseException:
            self.kill("shutdown")
            raise
        finally:
            watch.cancel()
        if self.megabytes() - self.idle_megabytes > call.limits.memory_mb / 4:
            self.kill("memory")  # What it keeps would be missing from the next call's allowance.
        if finished.error:
            raise finished.error
        return cast(Result, finished.result)

    async def _follow(self, start: float, listener: Listener | None) -> wire.Finished:
        best, has_started = None, False
        message: Any
        while isinstance(message := await wire.receive(self._messages), News):
            best, has_started = message.best or best, True
            if message.time_limit is not None:
                self._deadline = start + message.time_limit + GRACE_SECONDS
            if listener:
                listener(message)
        if message is None:
            if not has_started and self._killed_for is None:
                raise NotStarted
            raise Interrupted(self._killed_for or "died", best)
        if isinstance(message.error, Interrupted):
            raise Interrupted(message.error.reason, best)
        return cast(wire.Finished, message)

    async def _watch(self, allowed_megabytes: float) -> None:
        while self.is_alive:
            await asyncio.sleep(_WATCH_SECONDS)
            if time.monotonic() > self._deadline:
                self.kill("time")
            elif self.megabytes() - self.idle_megabytes > allowed_megabytes:
                self.kill("memory")
