"""Measures in: images, point clouds, formulas and fields."""
