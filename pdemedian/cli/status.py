"""Exit statuses."""

CONVERGED = 0
NOT_CONVERGED = 1
BAD_INPUT = 2
FAILED = 3  # a fault in the program or the machine, which must not pass for "not converged"
