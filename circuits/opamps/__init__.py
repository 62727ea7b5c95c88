"""The op-amp form of a network as real parts. Its netlist, its schematic and both simulators are made from these."""
