"""What surrounds a network of real parts: the converters, the meter of time and energy, and the test of stability."""
