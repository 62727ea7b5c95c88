"""The internal form of a user's problem: its expressions, domains and rows, as one program or as a tree."""
