"""The tuned numbers of `snes`. `run_scripts/benchmark_tuning.py NAME=VALUE` measures a change."""

# At p = 2 and this ε, Newton's method converges from a constant.
EASY_EPS = 0.1
# A stage on the way is solved to this gap, which is enough to start the next.
WAYPOINT_TOL = 1e-3
# The Hessian's floor falls by this after a full step, and rises by its square after a short one.
FLOOR_CHANGE = 2.0
# Dividing ε by this is as hard as doubling p.
EPS_STRIDE = 4
