"""A cache on a full disk is done without."""

import errno

from mpi4py import MPI

import cffi
import dolfinx
import numba
import pytest
import ufl
from numba.core.caching import IndexDataCacheFile

import pdemedian as pm
from pdemedian.fem.linalg.form_cache import compiled
from pdemedian.fem.linalg.jit import kernel


def double(x):
    return 2 * x


def test_a_kernel_is_kept_only_where_there_is_room(tmp_path, monkeypatch):
    def no_space(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    with monkeypatch.context() as patch:
        patch.setattr(IndexDataCacheFile, "_save_data", no_space)
        assert kernel(double)(2) == 4
    for hits in (0, 1):
        again = kernel(double)
        assert (again(2), again.stats.cache_hits.total()) == (4, hits)


def test_a_form_is_compiled_elsewhere_or_refused(tmp_path, monkeypatch):
    build, full = cffi.FFI.compile, [str(tmp_path)]

    def compile_where_there_is_room(self, tmpdir, **options):
        if str(tmpdir).startswith(tuple(full)):
            raise cffi.VerificationError("LinkError: No space left on device")
        return build(self, tmpdir, **options)

    options = dolfinx.jit.get_options
    monkeypatch.setattr(
        dolfinx.jit,
        "get_options",
        lambda *a: options(*a) if a else options({"cache_dir": tmp_path}),
    )
    monkeypatch.setattr(cffi.FFI, "compile", compile_where_there_is_room)
    form = 3 * ufl.dx(dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 2))
    assert dolfinx.fem.assemble_scalar(compiled(form, MPI.COMM_SELF)) == pytest.approx(3)
    assert not list(tmp_path.glob("*/*"))
    full.append("/")
    with pytest.raises(pm.InputError, match="No space left"):
        compiled(form, MPI.COMM_SELF)
