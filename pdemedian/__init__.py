"""Wasserstein medians by finite elements, with a bound on the error."""
