"""Single-level problems made from the bi-level one: KKT conditions, and the high-point relaxation."""
