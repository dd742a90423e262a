"""Convex followers solved side by side, with their ties and derivatives."""
