"""Carrying out a search's tasks: workers, budgets, deadlines and the journal."""
