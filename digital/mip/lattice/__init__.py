"""Test whether a model's equalities and ranges can hold at whole numbers, in exact arithmetic.

Branching cannot show that 2a + 2b = 1 has no solution unless a and b have few values. The entry point is
`search.find_lattice_point`.
"""
