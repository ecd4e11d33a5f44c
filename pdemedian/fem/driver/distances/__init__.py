"""W1 between two samples."""
