"""How a task tells its caller what it is doing."""

from contextvars import ContextVar

from .interface import Listener, News

listener: ContextVar[Listener] = ContextVar("listener")


def announce(news: News) -> None:
    if tell := listener.get(None):
        tell(news)
