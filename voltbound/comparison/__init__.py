"""Our engines beside pure digital solvers."""
