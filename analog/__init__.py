"""Settle a network and read its signals. This package knows volts and amperes, and nothing of optimisation."""
