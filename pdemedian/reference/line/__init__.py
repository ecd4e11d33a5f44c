"""Exact medians on the real line."""
