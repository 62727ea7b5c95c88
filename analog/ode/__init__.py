"""Simulate a network by integrating its differential equations numerically."""
