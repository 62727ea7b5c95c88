"""Branch and bound for variables whose domains are unions of intervals and points, after Burkov et al."""
