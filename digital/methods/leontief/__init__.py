"""Leontief-type (input-output) linear programs, after Hamidov."""
