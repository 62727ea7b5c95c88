"""The analog machine: it lets a network settle and reads it, and it knows only volts and amperes."""
