"""Declaring a bi-level model, splitting it into levels and translating it to numbers."""
