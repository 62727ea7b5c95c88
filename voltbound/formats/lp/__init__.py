"""Read the CPLEX LP format."""
