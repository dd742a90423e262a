"""Proofs: SCIP's branch and bound on the followers' optimality conditions."""
