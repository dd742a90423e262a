"""One follower's best answers: engines, multistart, active-set refinement and sensitivity."""
