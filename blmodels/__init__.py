"""Bi-level programs in Pyomo."""
