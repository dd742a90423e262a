"""A leader who expects the worst of the followers' best responses."""
