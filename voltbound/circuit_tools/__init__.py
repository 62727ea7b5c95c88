"""Look at a model's circuit itself: simulate its transient, or export its deck or its schematic."""
