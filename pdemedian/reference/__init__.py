"""Solvers that share no numerics with the finite elements, and need neither DOLFINx nor MPI."""
