"""Tighten a mixed-integer program by presolve and cutting planes, and test its equalities for whole solutions."""
