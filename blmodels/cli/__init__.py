"""The command line."""

WRONG_INPUT, INTERRUPTED = 2, 130  # exit codes
