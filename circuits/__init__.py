"""The circuit: a convex program becomes a scaled electrical network, and the network a netlist or a schematic."""
