"""Presolve: make a program smaller and tighter before the search, and map its solution back (postsolve).

The entry point is `reduction.presolve`.
"""
