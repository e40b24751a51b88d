"""Example requests, each under the name of its file without `.json`."""

import json
from importlib.resources import files
from importlib.resources.abc import Traversable
from typing import Any

__all__ = ["certificates", "problems", "simulations"]


def problems() -> dict[str, dict[str, Any]]:
    """Requests for `certify.prove`."""
    return _load(files(__name__))


def certificates() -> dict[str, dict[str, Any]]:
    """Requests for `certify.verify`."""
    return _load(files(__name__) / "certificates")


def simulations() -> dict[str, dict[str, Any]]:
    """Requests for `certify.simulate`."""
    return _load(files(__name__) / "simulations")


def _load(folder: Traversable) -> dict[str, dict[str, Any]]:
    names = sorted(entry.name for entry in folder.iterdir() if entry.name.endswith(".json"))
    return {name.removesuffix(".json"): json.loads((folder / name).read_bytes()) for name in names}
