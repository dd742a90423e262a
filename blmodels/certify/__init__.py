"""The check of algebraic followers, on the user's own expressions and with its own arithmetic."""
