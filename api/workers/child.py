"""The main program of a worker: calls come in on standard input, and results leave on standard output."""

import contextlib
import ctypes
import os
import queue
import signal
import sys
import threading
import traceback
from pathlib import Path
from typing import IO, Any

from certify.errors import InvalidInput
from certify.limits import using_limits

from . import news, warming, wire
from .interface import Call, Interrupted, News, TaskFault

_PR_SET_PDEATHSIG = 1


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group, and the service decides.
    _yield_to_the_service()
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a solver prints must not be taken for a message.
    orders: queue.SimpleQueue[wire.Order] = queue.SimpleQueue()
    threading.Thread(target=_read_orders, args=(incoming, orders), daemon=True).start()

    def send(message: object) -> None:
        outgoing.write(wire.pack(message))
        outgoing.flush()

    def send_if_vital(item: News) -> None:
        if item.best or item.time_limit:
            send(item)

    warming.load_search()
    send(wire.Finished())
    while True:
        order = orders.get()
        news.listener.set(send if order.wants_stages else send_if_vital)
        send(News())  # From here on, a death counts against the call.
        send(_perform(order.call))


def _yield_to_the_service() -> None:
    """Die with the service even inside a solver that holds the GIL, and be first to go when memory runs out."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
        with contextlib.suppress(OSError):
            Path("/proc/self/oom_score_adj").write_text("1000")


def _read_orders(incoming: IO[bytes], orders: queue.SimpleQueue[wire.Order]) -> None:
    try:
        while (order := wire.read(incoming)) is not None:
            orders.put(order)
    except Exception:
        traceback.print_exc()
    os._exit(1)


def _perform(call: Call[Any]) -> wire.Finished:
    try:
        with using_limits(call.limits):
            return wire.Finished(call.task(call.body))
    except InvalidInput as error:
        return wire.Finished(error=error.with_traceback(None))
    except MemoryError:
        return wire.Finished(error=Interrupted("memory"))
    except Exception:
        return wire.Finished(error=TaskFault(traceback.format_exc()))


if __name__ == "__main__":
    main()
