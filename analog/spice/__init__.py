"""Simulate a network in ngspice, which runs in a child process."""
