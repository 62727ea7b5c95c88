"""The public ways to state a problem in Python: `Problem` and its special forms."""
