"""Rewrite a model as linear rows, a quadratic, and functions of one variable each."""
