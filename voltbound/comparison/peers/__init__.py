"""Adapters for the digital peers. Each runs on one thread, and is timed from arrays in memory to the answer.

An adapter takes the models of a loop, which differ only in their vectors, and yields an answer for each. It keeps its
factors from step to step, and starts warm where it can. A single model is a loop of one step.
"""
