"""The analog machine: it makes a network settle, and knows only volts and amperes."""
