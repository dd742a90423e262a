"""Road networks and their user equilibrium."""
