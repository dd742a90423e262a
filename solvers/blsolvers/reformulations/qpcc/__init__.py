"""Linear and quadratic models as one quadratic programme with complementarity constraints (QPCC)."""
