"""One module per kind of problem: how to look for its witness. Untrusted."""
