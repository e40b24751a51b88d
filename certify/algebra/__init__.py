"""Exact arithmetic: expressions, polynomials, matrices and interval bounds."""
