"""The tuned numbers of the model of costs, by which `auto` chooses. They are fitted to timings."""

# Seconds of a splitting step on one core, for each unknown, sample and dimension.
STEP_SECONDS = 1e-7
# From a cold start, splitting reaches a gap g in this over g steps.
COLD_STEPS = 0.5
# Below this gap polishing slows down, from an error of 1/k² after k steps to one of 1/k.
POLISHED = 1e-5
# Entries of a Laplacian's factor, past which one cycle is cheaper than a solve with it.
# A warm start brings the levels for a geometric one.
LARGEST_FACTOR = {"cold": 5e5, "warm": 5e4}
# Splitting takes this much longer with the other solver.
SLOWDOWN = 2
# Seconds of a Newton step by Cholesky: for an entry of the factor, and for each update of that.
ENTRY_SECONDS, UPDATE_SECONDS = 4.5e-8, 5e-11
# One by multigrid costs this many splitting steps for each sample, over this power of the gap.
KRYLOV_STEPS, KRYLOV_POWER = 9, 0.25
