"""Declaring a bi-level model, splitting it into levels, and what can be told of its expressions."""
