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


def test_a_public_name_may_be_the_first_import():
    names = ["median", "solve"]
    printed = succeeded(python("-c", FIRST_IMPORTS, *names)).stdout
    assert printed.splitlines() == [f"{name} 0" for name in names]


@pytest.mark.skipif(not Path(sys.prefix, "bin/gcc").exists(), reason="it brings no compiler")
def test_condas_compiler_is_found_with_an_empty_path(tmp_path, monkeypatch):
    monkeypatch.delitem(os.environ, "CC", raising=False)
    env = {"PATH": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path)}
    assert succeeded(python("-c", COMPILES, env=env)).stdout == "3.0\n"
