"""Branch-and-cut for models that are linear at both levels, with integer variables in a follower."""
