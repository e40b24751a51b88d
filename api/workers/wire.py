"""Messages on the pipes between the service and its own workers: a length, then a pickle."""

import asyncio
import pickle
import struct
from dataclasses import dataclass
from typing import IO, Any

from .interface import Call

_LENGTH = struct.Struct("!Q")


@dataclass(frozen=True)
class Order:
    call: Call[Any]
    wants_stages: bool


@dataclass(frozen=True)
class Finished:
    result: Any = None
    error: Exception | None = None


def pack(message: object) -> bytes:
    data = pickle.dumps(message)
    return _LENGTH.pack(len(data)) + data


def read(pipe: IO[bytes]) -> Any:
    """The next message, or None once the pipe is closed."""
    header = pipe.read(_LENGTH.size)
    if len(header) < _LENGTH.size:
        return None
    (length,) = _LENGTH.unpack(header)
    data = pipe.read(length)
    return pickle.loads(data) if len(data) == length else None


async def receive(pipe: asyncio.StreamReader) -> Any:
    """Likewise, without blocking."""
    try:
        (length,) = _LENGTH.unpack(await pipe.readexactly(_LENGTH.size))
        return pickle.loads(await pipe.readexactly(length))
    except (asyncio.IncompleteReadError, ConnectionError):
        return None
