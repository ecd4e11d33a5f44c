"""Samples on the real line: histograms and observations."""
