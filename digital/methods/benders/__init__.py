"""Benders decomposition for mixed-integer bilinear programs, after Semenova and Oliinyk."""
