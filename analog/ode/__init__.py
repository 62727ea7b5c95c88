"""The machine that integrates the equations of a network numerically."""
