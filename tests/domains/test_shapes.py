import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from mesh_files import grid, total_measure, with_meshio, written

from pdemedian.domains.files import read_mesh
from pdemedian.domains.meshing.shapes import make_mesh
from pdemedian.domains.source import MeshSource
from pdemedian.samples.fields import group_sample
from pdemedian.support.errors import InputError

SHIPPED = Path(__file__).parents[2] / "meshes"
GEOMETRIES = {
    "square": ({"side": 2}, 4),
    "disk": ({"radius": 2}, 4 * np.pi),
    "ellipse": ({"a": 1, "b": 2}, 2 * np.pi),
    "polygon": ({"sides": 4}, 2),
    "lshape": ({"notch": 0.25}, 15 / 16),
    "cube": ({"side": 2, "h": 0.5}, 8),
    "ball": ({"radius": 2}, 32 * np.pi / 3),
    "sphere": ({"radius": 2, "h": 0.4}, 16 * np.pi),
}
TWO_SQUARES = """SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {1, 0, 0, 1, 1}; Coherence;
Physical Surface("left") = {1};
"""


@pytest.mark.parametrize(
    ("shape", "size", "parameters", "measure"),
    [
        ("interval", 0.1, {}, 1),
        ("cube", 0.3, {}, 1),
        ("lshape", 0.2, {}, 0.75),
        ("rectangle", 0.3, {"box": [-1, 2, 2, 3]}, 3),
        ("box", 0.5, {"box": [0, 0, 1, 1, 2, 4]}, 6),
        ("disk", 0.2, {"center": [3, 1], "radius": 2}, 4 * np.pi),
        ("ellipse", 0.1, {"radii": [0.5, 2]}, np.pi),
        ("ball", 0.2, {}, 4 * np.pi / 3),
        ("sphere", 0.2, {"center": [0, 0, 5]}, 4 * np.pi),
        ("polygon", 0.3, {"vertices": [[0, 0], [1, 1], [0, 2], [3, 1], [0, 0]]}, 2),
    ],
)
def test_shape_is_meshed_and_knows_its_inside(shape, size, parameters, measure, capfd):
    source = pickle.loads(pickle.dumps(MeshSource(shape=shape, size=size, parameters=parameters)))
    mesh = source.build()
    assert total_measure(mesh) == pytest.approx(measure, rel=0.02)
    assert mesh.notes == ()
    assert source.contains(mesh.points.T).all()
    lower, upper = source.bounding_box()
    np.testing.assert_allclose(mesh.points.min(axis=0), lower, atol=size / 10)
    np.testing.assert_allclose(mesh.points.max(axis=0), upper, atol=size / 10)
    x = np.random.default_rng(0).uniform(lower - 0.1, upper + 0.1, (40_000, len(lower))).T
    volume = source.contains(x).mean() * np.prod(upper - lower + 0.2)
    assert volume == pytest.approx(0 if shape == "sphere" else measure, rel=0.03)
    assert json.loads(json.dumps(source.describe())) == {"shape": shape, "size": size, **parameters}
    assert capfd.readouterr() == ("", "")


def test_units_and_position_do_not_change_the_mesh():
    unit = make_mesh("square", 0.1)
    for origin, side in ((0, 1e-9), (0, 1e9), (5e6, 30)):
        mesh = make_mesh("rectangle", side / 10, box=[origin] * 2 + [origin + side] * 2)
        np.testing.assert_array_equal(mesh.cells, unit.cells)
        np.testing.assert_allclose((mesh.points - origin) / side, unit.points, atol=1e-9)


def test_solid_meshes_are_repeatable():
    first, second = (make_mesh("ball", 0.3) for _ in range(2))
    np.testing.assert_array_equal(first.points[first.cells], second.points[second.cells])


def test_heavy_libraries_are_not_loaded():
    code = (
        "import sys, pdemedian.problems.files, pdemedian.domains.meshing.shapes as s;"
        "s.make_mesh('square', 1);"
        "print({'gmsh', 'meshio', 'PIL', 'h5py', 'dolfinx', 'mpi4py'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_gmsh_that_cannot_load_names_the_remedy(tmp_path, monkeypatch):
    written(tmp_path / "gmsh.py", "raise OSError('libGLU.so.1: cannot open shared object file')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with pytest.raises(InputError, match=r"libGLU\.so\.1.*apt install libglu1-mesa"):
        make_mesh("square", 0.5)


@pytest.mark.parametrize("path", sorted(SHIPPED.glob("*.geo")), ids=lambda path: path.stem)
def test_shipped_geometry_follows_its_parameters(path):
    parameters, measure = GEOMETRIES[path.stem]
    mesh = read_mesh(path, parameters=parameters)
    assert total_measure(mesh) == pytest.approx(measure, rel=0.02)
    if path.stem == "sphere":
        north = mesh.points[mesh.cells, 2].mean(axis=1) > 0
        np.testing.assert_array_equal(group_sample(mesh, "north").values, north)
    else:
        assert group_sample(mesh, "domain").values.all()


@pytest.mark.parametrize(
    "own_sizes",
    [
        "MeshSize{:} = 0.01; Mesh.MeshSizeFactor = 3;",
        "Transfinite Curve{:} = 3; Transfinite Surface{:}; Recombine Surface{:}; Mesh 2;",
        'Field[1] = MathEval; Field[1].F = "0.02"; Background Field = 1;',
    ],
)
def test_size_replaces_the_sizes_of_a_geometry(own_sizes, tmp_path):
    path = written(tmp_path / "a.geo", TWO_SQUARES + own_sizes)
    mesh = MeshSource(file=path, size=1).build(0.1)
    assert len(mesh.cells) == pytest.approx(2 * 2.3 / 0.1**2, rel=0.25)
    assert total_measure(mesh) == pytest.approx(2)
    assert total_measure(mesh, group_sample(mesh, "left").values > 0) == pytest.approx(1)


def test_size_replaces_extruded_layers(tmp_path):
    program = """Point(1) = {0, 0, 0};
    Extrude {1, 0, 0} { Point{1}; Layers{2}; }
    Extrude {0, 1, 0} { Curve{1}; Layers{2}; Recombine; }
    Extrude {0, 0, 1} { Surface{5}; Layers{2}; Recombine; }
    """
    mesh = read_mesh(written(tmp_path / "a.geo", program), size=0.15)
    assert total_measure(mesh) == pytest.approx(1)
    assert len(mesh.cells) == pytest.approx(5 / 0.15**3, rel=0.5)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_geometry_saved_on_windows(encoding, tmp_path):
    written(tmp_path / "squares.geo", TWO_SQUARES.strip())
    path = written(tmp_path / "a.GEO", '// é\r\nInclude "squares.geo";'.encode(encoding))
    mesh = read_mesh(path)
    assert total_measure(mesh) == pytest.approx(2)
    assert group_sample(mesh, "left").values.any()  # from a last line with no line end


def test_file_knows_its_inside(tmp_path):
    points, cells = grid(12)
    hole = (np.abs(points[cells].mean(axis=1) - 0.5) < 0.25).all(axis=1)
    path = with_meshio(tmp_path / "a.xdmf", points**3, [("triangle", cells[~hole])])
    source = MeshSource(file=path)
    x = np.random.default_rng(0).uniform(-0.1, 1.1, (2, 30_000))
    expected = ((x > 0) & (x < 1)).all(axis=0) & ~((x > 0.25**3) & (x < 0.75**3)).all(axis=0)
    np.testing.assert_array_equal(source.contains(x), expected)
    assert source.contains(source.build().points.T).all()
    assert not source.resizable
    with pytest.raises(InputError, match="finished mesh"):
        source.build(0.1)
