"""Engines solve convex programs and certify their answers."""
