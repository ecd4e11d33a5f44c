"""The libraries load and compile in a fresh interpreter, with nothing activated."""

import os
import sys
from pathlib import Path

import pytest
from running import python, succeeded

# Each module is asked for first in a process of its own, which has loaded none of the libraries.
FIRST_IMPORTS = """
import os, sys
import pdemedian as pm
assert "numpy" not in sys.modules
for name in sys.argv[1:]:
    if not os.fork():
        getattr(pm, name)
        import numpy as np
        sys.exit(int((np.ones((99, 99)) @ np.ones((99, 99)))[0, 0] != 99))
    print(name, os.wait()[1], flush=True)
"""

COMPILES = """
import pdemedian as pm
mesh = pm.make_mesh("square", 0.5)
import dolfinx, ufl
print(round(dolfinx.fem.assemble_scalar(dolfinx.fem.form(3 * ufl.dx(mesh))), 9))
"""

OWN_FILES = """
import pdemedian as pm
pm.make_mesh("square", 0.5)
import h5py, netCDF4
with netCDF4.Dataset("a.nc", "w") as file:
    file.createVariable("v", "f8")[...] = 7
with netCDF4.Dataset("a.nc") as one, h5py.File("a.nc") as other:
    print(one["v"][...], other["v"][()])
"""


def test_a_scripts_own_hdf5_libraries_work_after_petscs(tmp_path):
    assert succeeded(python("-c", OWN_FILES, cwd=tmp_path)).stdout == "7.0 7.0\n"


def test_a_public_name_may_be_the_first_import():
    names = ["median", "solve"]
    printed = succeeded(python("-c", FIRST_IMPORTS, *names)).stdout
    assert printed.splitlines() == [f"{name} 0" for name in names]


@pytest.mark.skipif(not Path(sys.prefix, "bin/gcc").exists(), reason="it brings no compiler")
def test_condas_compiler_is_found_with_an_empty_path(tmp_path, monkeypatch):
    monkeypatch.delitem(os.environ, "CC", raising=False)
    env = {"PATH": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path)}
    assert succeeded(python("-c", COMPILES, env=env)).stdout == "3.0\n"
