"""Turn a convex program into a scaled electrical network, and the network into a netlist or a schematic."""
