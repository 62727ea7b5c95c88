"""Scripts that measure voltbound's speed and memory, mostly beside other solvers in the same run."""
