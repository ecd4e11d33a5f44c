"""Libraries that only an extra installs, or that bring their own HDF5."""

import importlib
import os
import sys
from typing import Any

from pdemedian.support.errors import InputError


def import_apart(module: str) -> Any:
    """h5py or netCDF4, bound to the HDF5 that it was built with.

    PETSc exports its own HDF5 to the whole process, and PyPI's builds fail if they bind to that.
    """
    # Whatever they import is bound in the same way, and an OpenMP BLAS crashes if it is.
    importlib.import_module("numpy")
    flags = sys.getdlopenflags()
    sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0))
    try:
        return importlib.import_module(module)
    finally:
        sys.setdlopenflags(flags)


def map_library(module: str, name: object) -> Any:
    """A module of the extra `maps`, which the input `name` needs."""
    try:
        return import_apart(module) if module == "netCDF4" else importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{name}: reading a map needs {module} ({error}). "
            "In the pdemedian checkout, run: pip install '.[maps]'"
        ) from None
