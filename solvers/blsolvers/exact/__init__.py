"""Proofs: SCIP's branch-and-bound on the followers' KKT conditions."""
