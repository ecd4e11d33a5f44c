"""Newton's method with a line search."""
