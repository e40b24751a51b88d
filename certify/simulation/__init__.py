"""Observers as vector fields, their integration, and checks of a run against its certificate."""
