"""Plants and observers as vector fields, their integration, and checks on a run."""
