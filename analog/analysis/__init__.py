"""What follows from a circuit without a controller: its signals and power, its poles and its stability."""
