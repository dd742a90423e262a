"""Studies on public data, each with a method written for it alone."""
