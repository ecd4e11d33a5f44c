"""Importing h5py into a process that holds another HDF5 library."""

import importlib
import os
import sys
from types import ModuleType


def import_h5py() -> ModuleType:
    """h5py, bound to the HDF5 that it was built with.

    PETSc exports its own HDF5 to the whole process, and PyPI's h5py fails if it binds to that.
    """
    # Whatever h5py imports is bound in the same way, and an OpenMP BLAS crashes if it is.
    importlib.import_module("numpy")
    flags = sys.getdlopenflags()
    sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0))
    try:
        return importlib.import_module("h5py")
    finally:
        sys.setdlopenflags(flags)
