"""Nodal analysis of any circuit, with Gear's method and control of the error."""
