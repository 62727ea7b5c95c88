"""Leontief-type linear programs, after Hamidov, with a swap that ends for costs of both signs."""
