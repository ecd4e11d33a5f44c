"""Files, pictures and pixels do not depend on the ranks, and a failure on one reaches all."""

import pickle

import meshio
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from running import python, succeeded

import pdemedian as pm
from pdemedian.plots.scenes import scenes
from pdemedian.results.part import Part

SCRIPT = """
import pickle, sys, tempfile
from pathlib import Path
from unittest.mock import patch
from mpi4py import MPI
import dolfinx, pytest, pdemedian as pm
from pdemedian.fem.result import part_of
from pdemedian.plots.scenes import scenes
from pdemedian.results.formats import paraview
from pdemedian.results import streams

comm, out = MPI.COMM_WORLD, Path(sys.argv[1])
streams._ROWS_AT_ONCE, tempfile.tempdir = 37, str(out)
samples = [pm.Formula("1 + x*y"), pm.Formula("exp(-3*x)")]
options = {"method": "splitting", "max_iterations": 3, "cost": pm.Formula("1 + y")}
runs = {
    "cube": (dolfinx.mesh.create_unit_cube(comm, 3, 4, 2), "lagrange", (3, 4, 5)),
    "pair": (dolfinx.mesh.create_unit_square(comm, 1, 1), "lagrange", (3, 4)),
    "disk": (pm.make_mesh("disk", 0.3), "mixed", (3, 4)),
}
for name, (mesh, element, shape) in runs.items():
    result = pm.solve(mesh, samples, element=element, **options)
    result.save(out / name)
    found = comm.gather(result.to_array(shape)), scenes(part_of(result)), result.gather()
    if comm.rank == 0:
        (out / f"{name}.pickle").write_bytes(pickle.dumps(found))

write = paraview._write_array
def full_in_mid_array(name, stream, file):
    if "full" in Path(file.name).parts:
        next(stream.chunks())
        raise OSError(28, "No space left on device")
    write(name, stream, file)
with patch.object(paraview, "_write_array", full_in_mid_array):
    with pytest.raises(pm.InputError, match="No space left.*is saved in"):
        result.save(out / "full")

def fail(*given):
    if isinstance(given[-1], slice) and not given[-1].stop:  # so that it fails amid the writing
        return given[0][:0, 0]
    raise MemoryError
for target, action in {
    "pdemedian.plots.raster._across": lambda: scenes(part_of(result)),
    "pdemedian.results.pixels._deposit": lambda: result.to_array(shape),
    "pdemedian.fem.part.RankPart.numbers": lambda: result.save(out / "failed"),
    "pdemedian.results.formats.paraview._lengths": lambda: result.save(out / "failed"),
}.items():
    with patch(target if comm.rank == comm.size - 1 else "sys.exit", side_effect=fail):
        with pytest.raises(MemoryError):
            action()
assert not list(out.glob("failed/*"))
"""


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    found = {ranks: tmp_path_factory.mktemp("ranks") for ranks in (1, 2, 3)}
    for ranks, folder in found.items():
        succeeded(python("-c", SCRIPT, folder, ranks=ranks))
    return found


@pytest.mark.parametrize("ranks", [2, 3])
@pytest.mark.parametrize("name", ["cube", "pair", "disk"])
def test_the_same_on_any_ranks(folders, ranks, name, tmp_path):
    serial, saved = (pm.load(folders[k] / name) for k in (1, ranks))
    arrays, drawn, gathered = pickle.loads((folders[ranks] / f"{name}.pickle").read_bytes())
    assert list(saved.fields) == list(serial.fields) == list(gathered.fields)
    for field, values in saved.fields.items():
        assert_array_equal(values, gathered.fields[field], strict=True)
        assert_allclose(values, serial.fields[field], atol=1e-8)
    assert_allclose(saved.cost, 1 + saved.points[saved.cells, 1].mean(axis=1))
    if name != "disk":
        assert (np.diff(np.lexsort(saved.points.T)) == 1).all()
        assert saved.cells.tolist() == sorted(np.sort(saved.cells).tolist())

    saved.save(tmp_path)
    found, expected = (meshio.read(at / "median.vtu") for at in (folders[ranks] / name, tmp_path))
    assert_array_equal(found.cells[0].data, expected.cells[0].data)
    for kind in ("point_data", "cell_data"):
        for field, values in getattr(expected, kind).items():
            assert_allclose(getattr(found, kind)[field], values, rtol=1e-12)

    assert arrays[0].sum() == pytest.approx(1, abs=1e-12)
    assert_array_equal(arrays, [arrays[0]] * ranks)
    assert_allclose(arrays[0], saved.to_array(arrays[0].shape), atol=1e-14)
    for ours, theirs in zip(drawn, scenes(Part(saved.summary, saved.fields)), strict=True):
        assert ours.title == theirs.title
        for layer in ("median", "samples", "transport", "flows"):
            assert_allclose(getattr(ours, layer), getattr(theirs, layer), atol=1e-6)


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_disk_that_fills_up_in_mid_array_does_not_lose_the_result(folders, ranks):
    (rescued,) = folders[ranks].glob("pdemedian-result-*")
    assert not list((folders[ranks] / "full").iterdir())
    for name in ("fields.npz", "median.vtu"):
        assert (rescued / name).read_bytes() == (folders[ranks] / "disk" / name).read_bytes()
