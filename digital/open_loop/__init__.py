"""Run a model's root relaxation once on a machine, with no refinement, for `simulate` and `netlist`."""
