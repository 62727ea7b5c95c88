"""Sweeps of hardware parameters, crossed with Monte Carlo seeds."""
