"""Numerical tools that know nothing of circuits: arrays, sparse patterns, intervals, univariate functions and Numba."""
