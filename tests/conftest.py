import importlib
from contextlib import suppress

import pytest

# Before MPI starts: Open MPI exports a libxml2, to which VTK's XDMF would bind, and then crash.
import vtkmodules.vtkIOXdmf2  # noqa: F401

from pdemedian.domains.formats import vtk_files
from pdemedian.support.machine.extras import import_apart

# Some test modules import DOLFINx before they import pdemedian.
import_apart("h5py")
with suppress(ImportError):
    import_apart("netCDF4")


@pytest.fixture
def gmsh():
    import gmsh

    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield gmsh
    gmsh.finalize()


@pytest.fixture
def vtk_in_process(monkeypatch, tmp_path_factory):
    """Saves starting a process for each file, which only damaged files need."""
    from vtkmodules.vtkCommonCore import vtkOutputWindow

    def run_here(worker, _, *arguments):
        work = importlib.import_module(f"pdemedian.domains.{worker}").work
        return work(tmp_path_factory.mktemp("worker"), *arguments)

    monkeypatch.setattr(vtk_files, "run_apart", run_here)
    yield
    vtkOutputWindow.SetInstance(None)
