"""Medians of a few atoms, by linear programs and Sinkhorn's iteration."""
