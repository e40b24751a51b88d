"""The shapes of problems, reports and certificates."""
