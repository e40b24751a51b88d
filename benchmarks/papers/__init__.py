"""Reruns the examples of the papers. Each module writes one section of `docs/papers.md`."""
