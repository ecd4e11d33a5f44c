"""Newton's tuned numbers. `run_scripts/benchmark_tuning.py NAME=VALUE` measures a change."""

# ω, the weight of ν r on the central path. With 1, ν gathers too late, and the steps double.
SITE_WEIGHT = 0.03
# A step goes this share of the way to the cones' boundary.
TO_BOUNDARY = 0.9
# Gondzio's correctors: how many, and how much longer a step each aims at.
CORRECTORS, CORRECTOR_REACH = 3, 0.2
# They bring the products within this factor of t.
CENTRAL_BAND = 10.0
# Krylov tolerances are this times the root of the gap, and no looser than what sets t.
FORCING, LOOSEST = 0.03, 1e-2

# From this gap on, Newton's method is faster than the splitting that starts it.
NEAR = 1.5e-2
# Centring takes a step for this many points of the mesh, as finer ones block Newton sooner.
POINTS_PER_STEP = 200
# But no fewer steps than these, nor more, which also bounds the plain ones before them.
FEWEST_STEPS, MOST_STEPS = 25, 400
# The least gap to join the path at, by whether the start is rough. Nearer the end, Newton jams.
FIRST_GAP = {False: 1e-9, True: 1e-4}
# Smoothed flows move less than sharp ones, so centring takes this share of the step.
CENTRING_STEP = 0.6
