"""Road networks in files: from a file to tables, and from tables to a network."""
