"""The check of Wardrop's conditions, which shares no arithmetic with the equilibrium solvers."""
