"""Any number of ranks gives the same answer, and an error on one ends all."""

import numpy as np
import pytest
from running import ROOT, python, succeeded
from small_problems import assert_certificate_holds
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersParallel import vtkIntegrateAttributes
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

import pdemedian as pm

pytestmark = pytest.mark.crowded

SCENARIOS = [
    *("limit", "schedule", "ghosted", "refined", "branching", "little-workspace"),
    *("quadrilaterals", "two-cells", "cube", "interval", "sphere"),
    *("primal-dual-cholesky", "splitting-cholesky", "snes-cholesky"),
]


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    folders = {ranks: tmp_path_factory.mktemp(f"ranks{ranks}") for ranks in (1, 2, 3)}
    for ranks, folder in folders.items():
        succeeded(python(ROOT / "tests" / "rank_scenarios.py", folder, ranks=ranks))
    return folders


@pytest.mark.parametrize("ranks", [2, 3])
@pytest.mark.parametrize("name", SCENARIOS)
def test_the_result_is_the_same_field_by_field(folders, name, ranks):
    serial, parallel = pm.load(folders[1] / name), pm.load(folders[ranks] / name)
    assert (parallel.summary["converged"], parallel.summary["ranks"]) == (True, ranks)
    assert_certificate_holds(parallel)
    for key in ("iterations", "notes", "convex"):
        assert parallel.summary[key] == serial.summary[key]
    for key in ("dispersion", "lower_bound", "energy", "distances"):
        assert parallel.summary[key] == pytest.approx(serial.summary[key], rel=1e-8, abs=1e-12)
    np.testing.assert_array_equal(parallel.cells, serial.cells)
    np.testing.assert_allclose(parallel.points, serial.points, atol=1e-15)
    np.testing.assert_allclose(parallel.sample_masses, serial.sample_masses, atol=1e-12)
    for name in ("density", "potentials", "flows"):
        expected = serial.fields[name]
        np.testing.assert_allclose(parallel.fields[name], expected, atol=1e-5 * abs(expected).max())


@pytest.mark.parametrize("ranks", [2, 3])
@pytest.mark.parametrize(
    "name",
    [
        "ghosted",
        "two-cells",
        "quadrilaterals",
        "cube",
        "interval",
        "branching",
        "adaptive",
        "multigrid",
    ],
)
def test_the_mixed_element_gives_the_same_fields_and_bracket(folders, name, ranks):
    serial, parallel = (pm.load(folders[count] / f"mixed-{name}") for count in (1, ranks))
    assert parallel.summary["converged"]
    for key in ("dispersion", "continuous_lower_bound", "continuous_upper_bound"):
        assert parallel.summary[key] == pytest.approx(serial.summary[key], rel=1e-7)
    np.testing.assert_array_equal(parallel.cells, serial.cells)
    for field in ("points", "cell_masses", "cell_density", "flows", "indicators"):
        expected = serial.fields[field]
        np.testing.assert_allclose(
            parallel.fields[field], expected, atol=1e-4 * abs(expected).max()
        )


@pytest.mark.parametrize("methods", [("primal-dual", "splitting"), ("snes",)])
def test_methods_and_linear_solvers_agree_within_their_certificates(folders, methods):
    results = [
        pm.load(folder / f"{method}-{solver}")
        for folder in folders.values()
        for method in methods
        for solver in ("cholesky", "multigrid")
    ]
    for result in results:
        assert result.summary["converged"]
        assert_certificate_holds(result)
    lowest = min(result.summary["energy"] for result in results)
    assert max(result.summary["energy_lower_bound"] for result in results) <= lowest


@pytest.mark.parametrize("name", ["limit", "cube", "sphere", "interval"])
def test_vtk_reads_the_fields_written_on_two_ranks(folders, name):
    saved, reader = pm.load(folders[2] / name), vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(folders[2] / name / "median.vtu"))
    reader.Update()
    grid, d = reader.GetOutput(), saved.points.shape[1]
    on_nodes, on_cells = grid.GetPointData(), grid.GetCellData()
    np.testing.assert_array_equal(vtk_to_numpy(grid.GetPoints().GetData())[:, :d], saved.points)
    np.testing.assert_array_equal(vtk_to_numpy(on_nodes.GetArray("density")), saved.density)
    np.testing.assert_array_equal(
        vtk_to_numpy(on_nodes.GetArray("potential_2")), saved.potentials[1]
    )
    np.testing.assert_array_equal(vtk_to_numpy(on_cells.GetArray("flow_2"))[:, :d], saved.flows[1])

    integrals = vtkIntegrateAttributes()
    integrals.SetInputData(grid)
    integrals.Update()
    totals = integrals.GetOutput()
    assert totals.GetPointData().GetArray("density").GetValue(0) == pytest.approx(1)
    distance = totals.GetCellData().GetArray("transport_density_1").GetValue(0)
    assert distance == pytest.approx(saved.summary["distances"][0])


PRELUDE = """
from mpi4py import MPI
import pdemedian as pm
from small_problems import bumps
rank, mesh = MPI.COMM_WORLD.rank, pm.make_mesh("square", 0.2)
"""


def test_an_error_in_a_users_function_on_one_rank_is_raised_on_all():
    script = """
def fails(argument):
    return 1 / (1 - rank)
for samples, callback in (([fails], None), (bumps(), fails)):
    try:
        pm.solve(mesh, samples, callback=callback)
    except ZeroDivisionError:
        print("raised", flush=True)
"""
    assert succeeded(python("-c", PRELUDE + script, ranks=2)).stdout.count("raised") == 4


def test_a_fault_on_one_rank_in_the_middle_of_a_step_ends_the_job():
    script = """
import pdemedian.support.parallel, pdemedian.fem.methods.primal_dual.cones
pdemedian.support.parallel._PATIENCE_SECONDS = 0.2
if rank == 1:
    pdemedian.fem.methods.primal_dual.cones.tensors = None
pm.solve(mesh, bumps())
"""
    run = python("-c", PRELUDE + script, ranks=2)
    assert run.returncode not in (0, 1)
    assert "TypeError" in run.stderr


def test_a_rank_gets_only_the_pixels_and_points_that_it_needs(tmp_path):
    np.save(tmp_path / "a.npy", np.random.default_rng(0).random((600, 600)))
    np.savetxt(tmp_path / "b.csv", np.random.default_rng(1).random((3000, 2)), delimiter=",")
    script = """
import sys
from pdemedian.fem.loads.held import Held
def reporting(right):
    def call(self, *arguments):
        part = right(self, *arguments)
        if rank == 1:
            print(self.sample is None, part[0].size if isinstance(part, tuple) else part.size)
        return part
    return call
Held.window, Held.share = reporting(Held.window), reporting(Held.share)
pm.solve(pm.make_mesh("square", 0.05), sys.argv[1:], tol=0.5)
"""
    run = python("-c", PRELUDE + script, tmp_path / "a.npy", tmp_path / "b.csv", ranks=3)
    (_, pixels), (_, points) = lines = [line.split() for line in succeeded(run).stdout.splitlines()]
    assert [line[0] for line in lines] == ["True", "True"]
    assert (int(pixels) < 0.7 * 600**2, int(points)) == (True, 1000)
