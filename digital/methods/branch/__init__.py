"""Branch and bound over unions of intervals and points."""
