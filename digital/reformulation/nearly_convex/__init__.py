"""Bracket a quadratic that misses convexity only by the rounding of its digits, such as a covariance matrix."""
