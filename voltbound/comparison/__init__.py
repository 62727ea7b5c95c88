"""Run voltbound's engines and other solvers (the peers) on the same models, and compare answers and times."""
