"""Proofs for a leader who acts through switches."""
