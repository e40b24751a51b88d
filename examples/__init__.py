"""Example problems and simulations."""
