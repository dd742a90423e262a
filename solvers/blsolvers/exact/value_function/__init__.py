"""The value-function reformulation, relaxed to the responses that have been met."""
