"""Lift a model: add auxiliary variables until it has only linear terms, a quadratic and univariate functions.

The entry point is `lifter.lift`.
"""
