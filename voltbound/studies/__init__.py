"""Sweeps of hardware parameters, crossed with Monte Carlo seeds, and the search among them for the best machine."""
