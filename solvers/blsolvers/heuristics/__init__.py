"""Algorithms that find good points, and prove nothing."""
