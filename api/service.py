"""The parts of a running service, and the order in which they start and stop."""

import asyncio
from pathlib import Path
from typing import TYPE_CHECKING, get_args

from prometheus_client import generate_latest

from certify.errors import InvalidInput
from certify.model.jobs import Status

from .dispatch import Dispatcher
from .jobs.runner import JobRunner
from .jobs.store import JobStore
from .metrics import Metrics
from .settings import Settings
from .workers.local import LocalWorkers

if TYPE_CHECKING:
    from .workers.cluster import ClusterWorkers


class Service:
    def __init__(self, settings: Settings, folder: Path) -> None:
        self.settings = settings
        self.metrics = Metrics()
        self._local = LocalWorkers(settings)
        self._cluster = _cluster(settings.scheduler) if settings.scheduler else None
        self.store = JobStore(folder)
        self.dispatcher = Dispatcher(settings, self._local, self.metrics)
        self.runner = JobRunner(settings, self.store, self._cluster or self._local, self.metrics)
        self._background: list[asyncio.Task[None]] = []

    async def start(self) -> None:
        await self._local.start()
        loops = [self.runner.run_forever(), self.runner.clean_forever()]
        if self._cluster:
            loops.append(self._cluster.stay_connected())
        self._background = [asyncio.create_task(loop) for loop in loops]

    async def stop_jobs(self) -> None:
        for task in self._background:
            task.cancel()
        await asyncio.gather(*self._background, return_exceptions=True)

    async def stop_requests(self) -> None:
        await self._local.close()

    async def measurements(self) -> bytes:
        metrics, counts = self.metrics, await self.store.counts()
        for status in get_args(Status):
            metrics.jobs.labels(status).set(counts.get(status, 0))
        pool = self._local.pool
        for state, count in {
            "busy": pool.busy,
            "idle": pool.idle,
            "starting": pool.size - pool.busy - pool.idle,
        }.items():
            metrics.workers.labels(state).set(max(count, 0))
        metrics.waiting.set(self._local.waiting)
        metrics.job_capacity.set(self.runner.workers.job_capacity)
        return generate_latest(metrics.registry)


def _cluster(address: str) -> "ClusterWorkers":
    try:
        from .workers.cluster import ClusterWorkers
    except ModuleNotFoundError:
        raise InvalidInput("needs Dask: install Certify with its extra `cluster`", field="CERTIFY_SCHEDULER") from None
    return ClusterWorkers(address)
