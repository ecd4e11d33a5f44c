"""The process that runs gmsh or VTK, under signals; and HDF5 in the process of the user."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from mesh_files import written
from running import python, succeeded

SCRIPT = """
import signal, sys
from pdemedian.domains.files import read_mesh
signal.signal(signal.SIGINT, signal.default_int_handler)
for number in (signal.SIGTERM, signal.SIGUSR1):
    signal.signal(number, lambda *_: None)
print(len(read_mesh("a.geo", size=0.25).cells))
"""
# It says when gmsh has begun, and then waits until the file "go" exists.
GEOMETRY = """Printf("begun") > "begun";
For k In {1:400}
  If (!FileExists("go")) Sleep 0.05; EndIf
EndFor
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Line(1) = {1, 2};
"""


def soon(condition):
    deadline = time.monotonic() + 15
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.02)
    return condition()


@pytest.fixture
def meshing(tmp_path):
    """A script that leads a process group, while gmsh works for it."""
    written(tmp_path / "a.geo", GEOMETRY)
    (tmp_path / "scratch").mkdir()
    with subprocess.Popen(
        [sys.executable, "-c", SCRIPT],
        cwd=tmp_path,
        env=os.environ | {"TMPDIR": str(tmp_path / "scratch")},
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    ) as script:
        assert soon((tmp_path / "begun").exists)
        yield script
        script.kill()


def test_signals_to_the_job_do_not_stop_gmsh(meshing, tmp_path):
    for number in (signal.SIGUSR1, signal.SIGTERM):
        os.killpg(meshing.pid, number)
    (tmp_path / "go").touch()
    assert meshing.communicate(timeout=30)[0] == b"4\n"


@pytest.mark.skipif(sys.platform != "linux", reason="finds the child in /proc")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_gmsh_ends_with_its_parent(meshing, number, tmp_path):
    def is_working(entry):
        try:
            return str(tmp_path).encode() in entry.read_bytes()
        except OSError:
            return False

    (child,) = filter(is_working, Path("/proc").glob("[0-9]*/cmdline"))
    meshing.send_signal(number)
    assert soon(lambda: not is_working(child) and not any((tmp_path / "scratch").iterdir()))


def test_script_can_use_h5py_after_petsc_is_loaded(tmp_path):
    code = """
import pdemedian
pdemedian.make_mesh("interval", 0.5)
import h5py
with h5py.File("a.h5", "w") as store:
    store["a"] = [1.5]
print(h5py.File("a.h5")["a"][0])"""
    done = python("-c", code, cwd=tmp_path)
    succeeded(done)
    assert done.stdout == "1.5\n"
