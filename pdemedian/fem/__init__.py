"""The problem on a mesh and the methods that solve it. Needs DOLFINx."""

from contextlib import suppress

from pdemedian.support.machine.compiler import use_conda_compiler
from pdemedian.support.machine.extras import import_apart
from pdemedian.support.machine.launch import start_mpi

start_mpi()  # PETSc and DOLFINx must bind to the library that mpi4py loads
use_conda_compiler()
# A script's own import of these, later on, would bind to PETSc's HDF5, and fail.
import_apart("h5py")
with suppress(ImportError):
    import_apart("netCDF4")
