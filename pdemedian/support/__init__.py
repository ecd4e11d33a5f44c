"""Errors, text files, limits and MPI helpers, which every other room may use."""
