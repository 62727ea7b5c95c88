"""Parse the numbers, names and algebraic expressions that users write, in a file or in Python."""
