"""Checking a point on the user's own expressions, sharing no arithmetic with the solvers."""
