"""A traffic equilibrium as a follower."""
