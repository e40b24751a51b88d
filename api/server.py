"""The service as a process."""

import uvicorn

from .app import create_app
from .settings import Settings
from .workers import ThreadWorkers


def serve(settings: Settings) -> None:
    """Answer on loopback until a signal arrives."""
    uvicorn.run(create_app(settings, ThreadWorkers()), host="127.0.0.1", port=settings.port)
