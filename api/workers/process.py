"""One worker process, seen from outside, where its deadline and its memory are watched."""

import asyncio
import contextlib
import time
from typing import Any, Self, cast

import psutil

from . import wire
from .interface import GRACE_SECONDS, Call, Interrupted, Listener, News, Reason, Result
from .nursery import Pipes

_WATCH_SECONDS = 0.05


class NotStarted(Exception):
    """The process was dead before it took the call, so another may have it."""


class Worker:
    def __init__(self, pid: int, pipes: Pipes) -> None:
        self._process, self._orders = psutil.Process(pid), pipes[1]
        self._messages: asyncio.Queue[Any] = asyncio.Queue()
        self._reading = asyncio.create_task(self._read(pipes[0]))
        self._killed_for: Reason | None = None
        self._deadline = 0.0
        self.pid = pid
        self.is_warm = False
        self.idle_megabytes = self.megabytes()

    @classmethod
    async def greet(cls, pipes: Pipes) -> Self:
        """A worker's first message is its process id, which it sends once it has loaded the search."""
        try:
            with contextlib.suppress(psutil.Error):
                if (pid := await wire.receive(pipes[0])) is not None:
                    return cls(pid, pipes)
            raise ChildProcessError("it ended before it was ready")
        except BaseException:
            pipes[1].close()
            raise

    @property
    def is_alive(self) -> bool:
        return self._killed_for is None and not self._reading.done()

    def megabytes(self) -> float:
        """Resident memory. A limit on address space would count what BLAS and LLVM reserve and never touch."""
        try:
            return self._process.memory_info().rss / 2**20
        except psutil.Error:
            return 0.0

    def kill(self, reason: Reason) -> None:
        if self.is_alive:
            self._killed_for = reason
            with contextlib.suppress(psutil.Error):
                self._process.kill()

    async def ended(self) -> None:
        await asyncio.wait([self._reading])

    async def _read(self, pipe: asyncio.StreamReader) -> None:
        try:
            while (message := await wire.receive(pipe)) is not None:
                self._messages.put_nowait(message)
        finally:
            self._messages.put_nowait(None)
            self._orders.close()

    async def run(self, call: Call[Result], listener: Listener | None) -> Result:
        start = time.monotonic()
        self._deadline = start + call.seconds
        watch = asyncio.create_task(self._watch(call.limits.memory_mb))
        try:
            self._orders.write(wire.pack(wire.Order(call, wants_stages=listener is not None)))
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
        while isinstance(message := await self._messages.get(), News):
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
