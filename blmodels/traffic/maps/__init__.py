"""A road network's map and tables of links."""
