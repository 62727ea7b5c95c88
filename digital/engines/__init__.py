"""Engines, which solve convex programs and certify the answers: their interface, construction and pool."""
