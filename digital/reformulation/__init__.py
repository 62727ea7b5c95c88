"""Rewrite a nonlinear model so that its relaxations are convex programs that a network can solve."""
