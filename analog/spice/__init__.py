"""The machine that simulates a network in ngspice."""
