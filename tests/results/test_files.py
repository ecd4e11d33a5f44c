"""The files hold what other readers expect, and a loaded result stays as it was."""

import pickle
import tracemalloc

import meshio
import numpy as np
import pytest
from known_results import box_mesh, known_result
from numpy.testing import assert_allclose, assert_array_equal
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

import pdemedian as pm
from pdemedian.results.formats import archive


def assert_same(found, expected):
    assert list(found) == list(expected)
    for name, values in expected.items():
        assert_array_equal(found[name], values, strict=True)


@pytest.mark.parametrize("counts", [(7,), (5, 4), (3, 2, 2)])
def test_numpy_vtk_and_meshio_read_the_files(tmp_path, counts, monkeypatch):
    monkeypatch.setattr("pdemedian.results.streams._ROWS_AT_ONCE", 5)
    points, cells = box_mesh(counts, 2.0)
    d, rng = len(counts), np.random.default_rng(0)
    scalars = {name: rng.random(len(cells)) for name in ("cell_density", "indicators")}
    result = known_result(points, cells, 5, cost=rng.random((len(cells), d, d)), **scalars)
    result.save(tmp_path)
    with np.load(tmp_path / "fields.npz") as stored:
        assert_same(stored, result.fields)

    reader, sizes = vtkXMLUnstructuredGridReader(), vtkCellSizeFilter()
    reader.SetFileName(str(tmp_path / "median.vtu"))
    sizes.SetInputConnection(reader.GetOutputPort())
    sizes.Update()
    grid, mesh = sizes.GetOutput(), meshio.read(tmp_path / "median.vtu")
    volumes = vtk_to_numpy(grid.GetCellData().GetArray(("Length", "Area", "Volume")[d - 1]))
    assert volumes.min() > 0
    assert volumes.sum() == pytest.approx(2**d)
    assert_array_equal(mesh.points[:, :d], points)
    assert_array_equal(np.sort(mesh.cells[0].data), np.sort(cells))
    masses = np.bincount(cells.ravel(), np.repeat(volumes / (d + 1), d + 1))
    on_nodes = {"density": result.density}
    on_cells = {**scalars, "cost": np.pad(result.cost, [(0, 0), *[(0, 3 - d)] * 2]).reshape(-1, 9)}
    for k, flow in enumerate(result.flows):
        on_nodes[f"sample_{k + 1}"] = result.sample_masses[k] / masses
        on_nodes[f"potential_{k + 1}"] = result.potentials[k]
        on_cells[f"flow_{k + 1}"] = np.pad(flow, [(0, 0), (0, 3 - d)])
        on_cells[f"transport_density_{k + 1}"] = np.linalg.norm(flow, axis=1)
    for name, values in on_nodes.items():
        assert_allclose(vtk_to_numpy(grid.GetPointData().GetArray(name)), values)
        assert_allclose(mesh.point_data[name], values)
    for name, values in on_cells.items():
        assert_allclose(vtk_to_numpy(grid.GetCellData().GetArray(name)), values)
        assert_allclose(mesh.cell_data[name][0], values)


@pytest.fixture(params=["read", "mapped"])
def large(request, tmp_path, monkeypatch):
    """A saved result that counts as too large to read at once."""
    monkeypatch.setattr(archive, "_LARGEST_FILE_READ_AT_ONCE", 0)
    if request.param == "mapped":
        monkeypatch.setattr(archive, "_LARGEST_ARRAY_READ", 0)
    result = known_result(*box_mesh((100, 100), 1.0), 8)
    result.fields["potentials"] = np.asfortranarray(result.potentials)
    result.save(tmp_path)
    return result


def test_arrays_are_read_when_they_are_used(tmp_path, large):
    tracemalloc.start()
    loaded = pm.load(tmp_path)
    assert "flows" in loaded.fields
    assert_array_equal(loaded.weights, large.weights)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < large.flows.nbytes / 10
    assert_same(pickle.loads(pickle.dumps(loaded)).fields, large.fields)
    loaded.density[:] = 0
    assert_same(pm.load(tmp_path).fields, large.fields)


def test_a_loaded_result_outlives_its_folder_and_is_saved_again(tmp_path, large):
    loaded, other = pm.load(tmp_path), known_result(*box_mesh((2, 2), 1.0))
    with pytest.raises(pm.InputError, match="earlier run"):
        other.save(tmp_path)
    other.save(tmp_path, overwrite=True)
    assert_same(loaded.fields, large.fields)
    loaded.save(tmp_path, overwrite=True)
    assert_same(pm.load(tmp_path).fields, large.fields)


def test_damage_is_an_error_at_load_or_at_use(tmp_path, large):
    path, loaded = tmp_path / "fields.npz", pm.load(tmp_path)
    data = path.read_bytes()
    path.write_bytes(data.replace(large.flows[4, 9].tobytes(), bytes(16)))
    for result in (loaded, pm.load(tmp_path)):
        with pytest.raises(pm.InputError, match="damaged"):
            result.flows.sum()
    for damaged in (
        data[:-200],
        data[1000:],
        data.replace(b"(8, 20000, 2)", b"(9, 20000, 2)"),
        b"",
    ):
        path.write_bytes(damaged)
        with pytest.raises(pm.InputError, match="damaged"):
            pm.load(tmp_path)
