"""Sweeps, rates and cross-checks."""
