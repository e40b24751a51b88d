"""Adapters to floating-point SDP solvers."""
