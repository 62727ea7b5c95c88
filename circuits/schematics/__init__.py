"""Schematics of small networks: a panel for each variable and limit, joined by the names of their nets."""
