"""Inequalities that every point of a discrete problem meets, found without a simplex basis."""
