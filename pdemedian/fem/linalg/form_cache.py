"""Compiling forms so that concurrent and killed jobs cannot block one another.

FFCx locks a form by creating its C file, and a killed job leaves that lock for good. Here each
form is compiled in a private folder, which is renamed into the cache only when it is complete.
"""

import hashlib
import platform
import shutil
import sys
import sysconfig
import tempfile
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

import dolfinx
import ffcx
import numpy as np
import ufl
from cffi import VerificationError
from numpy.typing import DTypeLike

from pdemedian.support.errors import InputError
from pdemedian.support.parallel import together


def compiled(form: ufl.Form, comm: MPI.Comm, dtype: DTypeLike = np.float64) -> dolfinx.fem.Form:
    """Compile `form`, or load it from the cache. Collective."""
    options = dolfinx.jit.get_options()
    cache = options.pop("cache_dir") / "pdemedian"
    setting = (ffcx.get_options(), options, sysconfig.get_config_var("CFLAGS"), platform.machine())
    versions = (sys.version, ffcx.__version__, ufl.__version__, dolfinx.__version__)
    key = hashlib.sha256(
        repr((form.signature(), np.dtype(dtype).name, setting, versions)).encode()
    ).hexdigest()[:32]

    # Rank 0 goes first so that the others find its work, if they share its file system.
    for my_turn in (comm.rank == 0, comm.rank != 0):
        with together(comm):
            if my_turn:
                result = _load_or_compile(form, dtype, cache / key)
    return result


def _load_or_compile(form: ufl.Form, dtype: DTypeLike, folder: Path) -> dolfinx.fem.Form:
    if folder.is_dir():
        with suppress(OSError, ImportError):
            return _compile_in(form, dtype, folder)
        shutil.rmtree(folder, ignore_errors=True)  # damaged, as by a purge of old files
    # The cache may be full, and compute nodes may have a read-only home.
    with suppress(OSError, VerificationError):
        return _compile_into_cache(form, dtype, folder)
    try:
        with tempfile.TemporaryDirectory(prefix="pdemedian-", ignore_cleanup_errors=True) as spare:
            return _compile_in(form, dtype, Path(spare))
    except (OSError, VerificationError) as error:
        raise InputError(
            f"cannot compile a form in {folder.parent} or in a temporary folder (TMPDIR). "
            f"It takes a C compiler and room in one of them: {error}"
        ) from None


def _compile_into_cache(form: ufl.Form, dtype: DTypeLike, folder: Path) -> dolfinx.fem.Form:
    folder.parent.mkdir(parents=True, exist_ok=True)
    private = Path(tempfile.mkdtemp(prefix="partial-", dir=folder.parent))
    try:
        result = _compile_in(form, dtype, private)
        with suppress(OSError):  # another job was faster
            private.rename(folder)
        return result
    finally:
        shutil.rmtree(private, ignore_errors=True)


def _compile_in(form: ufl.Form, dtype: DTypeLike, folder: Path) -> dolfinx.fem.Form:
    options = {"cache_dir": folder, "timeout": 1}
    return dolfinx.fem.form(form, dtype, jit_options=options, jit_comm=MPI.COMM_SELF)
