"""What can be asked of a model: load, solve, respond, check and pareto."""
