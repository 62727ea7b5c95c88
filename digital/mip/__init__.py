"""Tighten a mixed-integer program before and during the search, by presolve and cutting planes."""
