"""Relax nonconvex costs by piecewise-linear convex underestimators, for spatial branch and bound.

`nonconvex_model.convexify` is the entry point. Each univariate cost gets a `mesh`, then an `underestimator` on a node's
bounds, and last a diode ladder (`ladders`): a convex piecewise-linear function with a fixed number of segments.
"""
