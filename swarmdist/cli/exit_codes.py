"""Exit codes other than 0 and 1."""

BAD_INPUT = 2
INTERRUPTED = 130
