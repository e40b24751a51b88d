"""All that the commands print: answers on standard output, and messages and progress on standard error."""

import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TextIO

from pydantic import BaseModel

_REDRAW_SECONDS = 0.25
_LOG_SECONDS = 10


def show(text: str) -> None:
    _write(text, sys.stdout)


def show_json(model: BaseModel) -> None:
    """In ASCII, which survives any console and any redirection."""
    print(model.model_dump_json(ensure_ascii=True), flush=True)


def warn(text: str) -> None:
    _write(f"certify: {text}", sys.stderr)


@contextmanager
def status_line(status: str) -> Iterator[Callable[[str], None]]:
    """Keep the latest status and a clock on one line of a terminal, and erase the line afterwards.

    Anywhere else, such as in a log, long work adds a plain line now and then.
    """
    start, finished, is_terminal = time.monotonic(), threading.Event(), sys.stderr.isatty()
    width = shutil.get_terminal_size().columns - 1

    def draw(line: str) -> None:
        if is_terminal:
            print(f"\r{_printable(line)[:width]:<{width}}\r", end="", file=sys.stderr, flush=True)

    def set_status(latest: str = "") -> None:
        nonlocal status
        status = latest or status
        draw(f"{time.monotonic() - start:5.1f} s  {status}")

    def tick() -> None:
        while not finished.wait(_REDRAW_SECONDS if is_terminal else _LOG_SECONDS):
            if is_terminal:
                set_status()
            else:
                warn(f"{time.monotonic() - start:.0f} s so far: {status}")

    clock = threading.Thread(target=tick, daemon=True)
    set_status()
    clock.start()
    try:
        yield set_status
    finally:
        finished.set()
        clock.join()
        draw("")


def _write(text: str, stream: TextIO) -> None:
    encoding = stream.encoding or "utf-8"
    text = "\n".join(map(_printable, text.split("\n")))
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def _printable(line: str) -> str:
    """Text from someone else's file must not steer the terminal, where it could overwrite a verdict."""
    return "".join(character if character.isprintable() else " " for character in line)
