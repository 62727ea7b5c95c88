"""Inspect a model's circuit: simulate its transient, or export its SPICE deck or its schematic."""
