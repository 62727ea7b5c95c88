"""Model the hardware around a nonideal network: its converters, its time and energy, and its stability."""
