"""Nested Benders decomposition of a tree of linear programs, after Laptin and Lykhovyd."""
