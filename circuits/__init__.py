"""The wiring: a convex program becomes a scaled electrical network and its netlist."""
