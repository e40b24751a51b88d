"""The main program of a worker, and with --fork that of the process which workers are copied from."""

import contextlib
import ctypes
import faulthandler
import gc
import os
import queue
import signal
import socket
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
    faulthandler.enable()
    _die_with_parent()
    outgoing = os.dup(1)
    os.dup2(2, 1)  # What a solver prints must not be taken for a message.
    if "--fork" in sys.argv:
        connection = _fork_on_demand()
        _work(os.fdopen(connection, "rb"), os.fdopen(os.dup(connection), "wb"))
    else:
        _work(os.fdopen(os.dup(0), "rb"), os.fdopen(outgoing, "wb"))


def _fork_on_demand() -> int:
    """Forks once for each connection that arrives on standard input. Returns only in a copy, with its connection."""
    warming.import_search()
    gc.freeze()  # Collections would touch, and so copy, every shared page.
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    with socket.socket(fileno=os.dup(0)) as control:
        while connections := socket.recv_fds(control, 1, 1)[1]:
            if os.fork() == 0:
                signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
                _die_with_parent()
                return connections[0]
            os.close(connections[0])
    sys.exit()


def _work(incoming: IO[bytes], outgoing: IO[bytes]) -> None:
    with contextlib.suppress(OSError):  # When the machine runs out of memory, Linux is to take a worker first.
        Path("/proc/self/oom_score_adj").write_text("1000")
    orders: queue.SimpleQueue[wire.Order] = queue.SimpleQueue()
    threading.Thread(target=_read_orders, args=(incoming, orders), daemon=True).start()

    def send(message: object) -> None:
        outgoing.write(wire.pack(message))
        outgoing.flush()

    def send_if_vital(item: News) -> None:
        if item.best or item.time_limit:
            send(item)

    warming.load_search()
    send(os.getpid())
    while True:
        order = orders.get()
        news.listener.set(send if order.wants_stages else send_if_vital)
        send(News())  # From here on, a death counts against the call.
        send(_perform(order.call))


def _die_with_parent() -> None:
    """Even inside a solver that holds the GIL, where `_read_orders` would not notice."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))


def _read_orders(incoming: IO[bytes], orders: queue.SimpleQueue[wire.Order]) -> None:
    try:
        while (order := wire.read(incoming)) is not None:
            orders.put(order)
    except ConnectionError:
        pass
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
