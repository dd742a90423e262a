"""One follower's best responses: engines, multistart, active-set refinement and sensitivity."""
