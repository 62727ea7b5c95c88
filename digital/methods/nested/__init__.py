"""Nested decomposition with balanced tolerances, after Laptin and Lykhovyd."""
