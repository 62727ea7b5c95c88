"""AMPL's `.nl` models, in text or binary, and the `.sol` answers to them (Gay, "Writing .nl files", 2005)."""
