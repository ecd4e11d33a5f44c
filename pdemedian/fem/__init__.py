"""The problem on a mesh and the methods that solve it. Needs DOLFINx."""

import importlib

from pdemedian.domains.hdf5 import import_h5py
from pdemedian.support.compiler import use_conda_compiler
from pdemedian.support.launch import choose_network, require_one_world

choose_network()
importlib.import_module("mpi4py.MPI")  # PETSc and DOLFINx must bind to the library that it loads
require_one_world()
use_conda_compiler()
import_h5py()  # or a script's own `import h5py` would bind to PETSc's HDF5, and fail
