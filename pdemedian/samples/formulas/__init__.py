"""Densities and costs given as arithmetic."""
