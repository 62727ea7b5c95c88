"""What the user states: expressions, domains and the problem."""
