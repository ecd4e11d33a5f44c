"""Newton's tuned numbers. `run_scripts/benchmark_tuning.py NAME=VALUE` measures a change."""

# ω, the weight of ν r on the central path. With 1, ν gathers too late, and the steps double.
SITE_WEIGHT = 0.03
# A step goes this share of the way to the cones' boundary.
TO_BOUNDARY = 0.9
# Gondzio's correctors: how many, and how much longer a step each aims at.
CORRECTORS, CORRECTOR_REACH = 3, 0.2
# They bring the products within this factor of t.
CENTRAL_BAND = 10.0
# The Krylov tolerance of the predictor, which only sets t. Others are the gap's root times this.
FORCING = 0.03

# The most steps of centring, and of the plain splitting before it. More gain less than they cost.
MOST_STEPS = 400
# The least gap to join the path at from another mesh or element. Nearer the end, Newton jams.
ROUGH_GAP = 1e-4
# Smoothed flows move less than sharp ones, so centring takes this share of the step.
CENTRING_STEP = 0.6
