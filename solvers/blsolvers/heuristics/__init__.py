"""Searches over the leader's variables."""
