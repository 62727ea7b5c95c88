"""Tighten a mixed-integer program by presolve and cutting planes."""
