"""Carrying out a plan: its state, workers, budgets, deadlines and the journal."""
