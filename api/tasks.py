"""The heavy work, from the bytes of a request to the JSON of its answer.

Reading and writing are heavy too, so they happen here. Tasks, bytes and `InvalidInput` can all be pickled.
"""

from collections.abc import Callable

from certify import library
from certify.model.documents import read_document

Task = Callable[[bytes], str]


def certify(body: bytes) -> str:
    return library.prove(read_document(body)).model_dump_json()


def verify(body: bytes) -> str:
    return library.verify(read_document(body)).model_dump_json()


def simulate(body: bytes) -> str:
    return library.simulate(read_document(body)).model_dump_json()
