"""The `certify` command."""

from certify.cli.run import main

__all__ = ["main"]
