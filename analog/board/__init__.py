"""What surrounds a circuit: the board that holds it, its converters, and the meter of its time and energy."""
