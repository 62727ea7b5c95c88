"""Relax nonconvex costs by convex envelopes."""
