"""Distributed operators, matrices and linear solvers."""
