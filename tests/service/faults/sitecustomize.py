"""On the PYTHONPATH of the services under test, this makes their workers misbehave on request.

The first variable of the polynomial names the fault, as in `hold_1f3a^2 + 1`. The worker adds its process id to the
file of that name in FAULT_FOLDER.
"""

import ctypes
import os
import re
import signal
import sys
from pathlib import Path


def misbehave(fault, name):
    folder = Path(os.environ["FAULT_FOLDER"])
    with (folder / name).open("a") as record:
        print(os.getpid(), file=record)
    if fault == "crash":
        os.kill(os.getpid(), signal.SIGKILL)
    if fault == "bug":
        raise RuntimeError("internals")
    if fault == "hog":
        _kept = [b"x" * 2**20 for _ in range(400)]
    if not (folder / f"{name}.released").exists():
        print("a solver's chatter", flush=True)
    if fault == "freeze":
        ctypes.PyDLL(None).sleep(600)  # Holds the GIL, as a solver does.
    while not (folder / f"{name}.released").exists():
        ctypes.PyDLL(None).usleep(20_000)


def fault_in(document):
    return re.search(r"(hold|freeze|late|crash|hog|bug)_[0-9a-f]{8}", str(document))


def install():
    from certify import library

    prove, verify = library.prove, library.verify

    def faulty_prove(problem, *, progress=None):
        def hear(news):
            progress(news)  # A dry run ends here.
            if (found[1] == "late") == (news.best is not None) and not struck:
                struck.append(True)
                misbehave(found[1], found[0])

        found, struck = fault_in(problem), []
        return prove(problem, progress=hear if found else progress)

    def faulty_verify(certificate):
        if (found := fault_in(certificate)) and certificate["proofs"] == []:
            misbehave(found[1], found[0])
        return verify(certificate)

    library.prove, library.verify = faulty_prove, faulty_verify


if "certify_api.workers.child" in sys.orig_argv:
    install()
