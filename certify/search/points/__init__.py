"""The search for points: counterexamples, minimisers, and evidence that a domain is not empty."""
