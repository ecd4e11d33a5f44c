"""Results and checkpoints, out and in."""
