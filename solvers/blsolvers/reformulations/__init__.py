"""Both levels at once: the followers' KKT conditions, the choice among ties, and local improvement."""
