"""The choice among a follower's equally good responses."""
