"""Where tasks run. The routes know only `Workers`."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol

from .tasks import Task


class Workers(Protocol):
    async def run(self, task: Task, body: bytes) -> str:
        """The task's answer, or its exception, computed off the event loop."""

    def close(self) -> None:
        """Called once, when the service stops."""


class ThreadWorkers:
    """Threads of the service's own process. A task that has started cannot be stopped."""

    def __init__(self) -> None:
        self._executor = ThreadPoolExecutor(thread_name_prefix="certify")

    async def run(self, task: Task, body: bytes) -> str:
        return await asyncio.wrap_future(self._executor.submit(task, body))

    def close(self) -> None:
        self._executor.shutdown(wait=False, cancel_futures=True)
