"""Models in which the leader only switches parts of the followers on and off."""
