"""Real parts: the data sheet of a machine, and the errors that one particular machine has."""
