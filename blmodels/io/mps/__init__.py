"""Linear bi-level models as an MPS file, with an AUX file that says which part is the follower's."""
