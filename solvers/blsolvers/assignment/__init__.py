"""Traffic equilibria and their derivatives."""
