"""The one loop over levels and stages: start, stop, checkpoints and the choice of method."""
