"""Levels to the numeric problem, and answers back. `kind.py` has what each kind of follower offers."""
