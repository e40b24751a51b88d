"""The untrusted search for sum-of-squares proofs. It knows nothing of observers."""
