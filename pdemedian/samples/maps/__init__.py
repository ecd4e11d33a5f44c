"""Samples on the Earth: their coordinates, and lengths on the ground."""
