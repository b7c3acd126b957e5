"""Exit codes other than 0 and 1."""

BAD_INPUT = 2
WORK_LEFT = 75  # EX_TEMPFAIL: the same command goes on where this one had to end
INTERRUPTED = 130
