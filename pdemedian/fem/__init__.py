"""The problem on a mesh and the methods that solve it. Needs DOLFINx."""

# PETSc and DOLFINx must bind to the MPI library that mpi4py loads.
from mpi4py import MPI  # noqa: F401
