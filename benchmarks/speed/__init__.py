"""Certify beside Drake: `python -m benchmarks.speed`."""
