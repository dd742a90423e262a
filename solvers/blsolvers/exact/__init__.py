"""Algorithms that give a dual bound, and with enough work a proof."""
