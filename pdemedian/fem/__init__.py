"""The problem on a mesh and the methods that solve it. Needs DOLFINx."""

# PETSc and DOLFINx must bind to the MPI library that mpi4py loads.
from mpi4py import MPI  # noqa: F401

from pdemedian.domains.hdf5 import import_h5py

import_h5py()  # or a script's own `import h5py` would bind to PETSc's HDF5, and fail
