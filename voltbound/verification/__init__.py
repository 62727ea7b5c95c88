"""Check certificates and solutions. It shares only the readers with the solver, so that it can be audited alone."""
