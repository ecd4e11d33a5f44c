"""Meshes in: built-in shapes and files."""
