"""The splitting's tuned numbers. `run_scripts/benchmark_tuning.py NAME=VALUE` measures a change."""

# Over-relaxation nearly doubles the speed, and diverges at 2.
RELAXATION = 1.8
# The step starts at this multiple of the flows over the gradients. Too long mends itself sooner.
FIRST_STEP = 8.0
# The weight of ν in the metric starts at this, in units of the domain. A median is small in it.
FIRST_KAPPA = 1000.0
# A certificate costs about this many steps, and so does adapting the metric.
CHECK_STEPS = 10
# The steps grow by this factor between adaptations, and κ must change by as much to be renewed.
GROWTH = 1.5
# Sweeps that flatten the few steepest cells, which alone decide the lower bound.
FLATTENING_SWEEPS = 8

# At this gap plain steps hand over to polishing or to Newton, as each digit slows them tenfold.
NEAR = 1.5e-2
# Polishing ends at a step this much shorter, or longer, than the one that serves both bounds.
SPAN = 2e4
# It starts this far on the other side, to forget the level below.
LEAD = 3.5
# By the bound that it works on: the error that a round of k steps leaves, times k².
ROUND_ERROR = {"upper": 0.2, "lower": 0.5}
# A shorter round freezes its noise in, and so does a shorter centring.
FEWEST_STEPS = 40
# κ while polishing, over the square of a site's width.
KAPPA = 15.0
# The share of the step, and of κ, that is left where there is no flow, or no density.
IDLE = 0.01
# That of the step if the cost varies inside cells. With less, flows that must change paths diverge.
IDLE_WITH_COST = 1.0
