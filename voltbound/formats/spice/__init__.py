"""Read the SPICE model of a part, as its maker ships it, into plain definitions that can run no command."""
