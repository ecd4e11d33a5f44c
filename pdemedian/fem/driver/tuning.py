"""The driver's tuned numbers. `run_scripts/benchmark_tuning.py NAME=VALUE` measures a change."""

# A level is solved to this share of the gap that is wanted, so that the mesh decides its width.
SOLVER_SHARE = 0.03
# The same at degree 2, where Newton's method starts afresh on each level and nodes gain more.
NEWTON_SHARE = 0.1
# The first level starts cold and gains each digit slowly, so it is solved as if for this gap.
FIRST_GAP = 4e-2
# Later ones are solved as if for a gap this much smaller, since fine levels mend little cheaply.
FORESIGHT = 10
# One refinement can be relied on to divide the gap by this much.
STRIDE = 2.8
# A level that gains less than this is not worth its set-up.
LEAST_STRIDE = 1.2
# The last stride aims at this share of the accuracy, so that a near miss costs no further level.
AIM = 0.94
# The same at degree 2 short of the limit, where a stride falls about a tenth short.
SMOOTH_AIM = 0.78
# Refinement reaches this share of the element's order.
RATE = 0.84
# Marking more than this share of the indicators refines where nothing happens.
MOST_MARKED = 0.92
# From a cold and a warm start. Within these seconds `auto` prefers the sharper fields of Newton.
NEGLIGIBLE_SECONDS: dict[str | None, float] = {None: 2.0, "both": 1.0}
