"""The lattice's tuned numbers. `python run_scripts/benchmark_lattice.py tuning` varies each."""

# Steps on one lattice. The upper side is nearer its optimum sooner, and its steps are cheaper.
STEPS_ABOVE, STEPS_BELOW = 20, 36
# Above, the step falls from this many large flows, to turn them, to the inverse in mean flows.
SPAN_ABOVE = 2.0
# Below, it rises from one mean flow to this many large ones, where no slope is left above 1.
SPAN_BELOW = 1e4
RELAXATION = 1.75  # longer moves save steps, up to the limit of 2
KAPPA = 3.0  # how freely the median moves, against the flows, in units of a cell
LONGEST_JUMP = 2.6  # from a lattice much coarser than that, the start is too poor
POOR_RATE = 0.75  # a gap that falls more slowly with the cell's side lacks steps, not cells
BATCH = 2**17  # cells of small pairs to solve at once; more no longer fit into the cache
