"""Prove a finished solve's answer again, from the engine's multipliers, in exact arithmetic.

`search` runs the tree, `leaves` closes a node, `derivations` writes each step, and `cuts` derives cutting planes.
`repair` mends multipliers and `point` mends a point, both by `elimination`. docs/guides/certificates.md has more.
"""
