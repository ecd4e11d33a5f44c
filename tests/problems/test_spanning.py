"""Samples that need no mesh."""

import math

import numpy as np
import pytest
from mesh_files import with_meshio, written
from running import python, succeeded, summary_of

import pdemedian as pm
from pdemedian.cli.main import main
from pdemedian.domains.meshing.shapes import make_mesh
from pdemedian.problems.files import problem_from_files
from pdemedian.problems.spanning import problem_from_samples

pytestmark = pytest.mark.filterwarnings("error::pdemedian.InputWarning")

CLOUD = np.random.default_rng(0).random((30, 2))
PLACES = "name;Lat (deg);Lon (deg);weight\nPole;90;0;1\nEast;0;90;2\nWest;-30;180;3\n"
ON_UNIT_SPHERE = np.array([[0, 0, 1], [0, 1, 0], [-math.sqrt(3) / 2, 0, -0.5]])


@pytest.mark.parametrize(
    ("samples", "box"),
    [
        (np.ones((3, 5, 10)), [0, 0, 1, 0.5]),
        (np.ones((2, 2, 4, 8)), [0, 0, 0, 1, 0.5, 0.25]),
        ([np.ones((5, 10)), pm.Image(np.ones((1, 2)))], [0, 0, 1, 0.5]),
        ([pm.Points([[0, 3], [10, 3]]), np.array([[-10, 3]])], [-11, 2, 11, 4]),
        ([pm.Points([[0, 0, 0]])] * 2, [-0.05] * 3 + [0.05] * 3),
        ([pm.Image([[1]], (0, 0, 1, 1)), pm.Points([[20, 0]])], [0, -1, 21, 1]),
    ],
)
def test_samples_span_their_box(samples, box):
    problem = problem_from_samples(samples)
    assert problem.mesh.describe()["box"] == pytest.approx(box)
    assert len(problem.samples(None, len(box) // 2)) == len(samples)


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        ([CLOUD], "sample 1: an array of shape .* may be points or an image"),
        (np.array([CLOUD, CLOUD]), "may be points or an image"),
        ([CLOUD.T], "or points with weights or in columns"),
        (np.ones((5, 6)), "a stack of samples has shape"),
        ([np.ones(9)], "pdemedian line"),
        ([pm.Points(CLOUD), pm.Points([[0, 0, 1]])], "sample 2 is 3D"),
        ([pm.Formula("x")], "not Formula"),
        ("a.png", "must be a list"),
        ([], "no samples"),
    ],
)
def test_what_spans_no_domain_is_refused(samples, cause):
    with pytest.raises(pm.InputError, match=cause):
        problem_from_samples(samples)


def test_arrays_files_and_problem_files_give_one_problem(tmp_path):
    np.savetxt(tmp_path / "a.csv", CLOUD, delimiter=",")
    toml = written(tmp_path / "p.toml", 'samples = [{points = "a.csv"}, {points = [[2, 0.5]]}]')
    mixed = problem_from_samples([tmp_path / "a.csv", [[2, 0.5]]], [3, 1], read_as="points")
    assert (mixed.names, mixed.weights.tolist()) == (["a.csv", "sample 2"], [0.75, 0.25])
    assert mixed.mesh.describe() == pm.read_problem(toml).mesh.describe()
    np.testing.assert_array_equal(mixed.samples(None, 2)[0].coordinates, CLOUD)


def test_a_third_column_with_no_name_is_questioned(tmp_path):
    with pytest.warns(pm.InputWarning, match="read as z, but may be the weight"):
        problem = problem_from_files([written(tmp_path / "a.csv", "0.5,0.5,2\n1.5,0.5,1\n")])
    assert problem.mesh.shape == "box"


def test_the_keys_for_pixels_reach_the_reader(tmp_path):
    np.savez(tmp_path / "a.npz", a=[[1, np.nan, 2]], b=CLOUD)
    keys = 'image = "a.npz"\nvariable = "a"\nno_data = nan\npixel_size = [2, 5]'
    (image,) = pm.read_problem(written(tmp_path / "p.toml", f"[[samples]]\n{keys}")).samples(
        None, 2
    )
    assert (image.values.tolist(), image.box) == ([[1, 0, 2]], (0, 0, 6, 5))


@pytest.mark.parametrize(
    ("mesh", "center", "radius"),
    [
        ("", 0, 1),
        ("radius = 6371", 0, 6371),
        ('shape = "sphere"\nradius = 2\ncenter = [1, 2, 3]', [1, 2, 3], 2),
        ('file = "globe.vtu"', 0, 5),
    ],
)
def test_longitudes_and_latitudes_lie_on_the_domains_sphere(mesh, center, radius, tmp_path):
    if "file" in mesh:
        globe = make_mesh("sphere", 3, radius=5)
        with_meshio(tmp_path / "globe.vtu", globe.points, [("triangle", globe.cells)])
    written(tmp_path / "a.csv", PLACES)
    toml = written(tmp_path / "p.toml", f'[mesh]\n{mesh}\n[[samples]]\npoints = "a.csv"')
    (points,) = pm.read_problem(toml).samples(None, 3)
    np.testing.assert_allclose(points.coordinates, center + radius * ON_UNIT_SPHERE, atol=1e-9)
    assert points.weights.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("lon,lat\n10,100\n", {}, "a latitude lies between -90 and 90"),
        ("lon (rad),lat (rad)\n1,1\n", {}, "in radians"),
        (PLACES, {"mesh_file": "cube", "size": 1}, "need a domain on a sphere"),
        ("x,y\n1,2\n", {"radius": 2}, "a radius is for"),
        ("x,y\n1,-99\n", {"no_data": -99}, "holds the no-data value"),
        ("x,y\n1,2\n", {"mesh_file": "disc"}, "did you mean 'disk'"),
        ("x,y\n1,2\n", {"mesh_file": "ellipse"}, "give it in a problem file"),
    ],
)
def test_points_that_have_no_place_are_refused(text, options, cause, tmp_path):
    with pytest.raises(pm.InputError, match=cause):
        problem_from_files([written(tmp_path / "a.csv", text)], **options).samples(None, 3)


@pytest.mark.parametrize(
    ("first", "second", "flags", "distance"),
    [
        ("x,y\n100,7\n", "x,y\n130,7\n", "--size 1", 30),
        ("x,y\n-1.5,0\n", "x,y\n1.5,0\n", "--mesh disk --radius 2 --size 0.2", 3),
        ("lon,lat\n0,0\n", "lon,lat\n90,45\n", "--radius 6371 --size 800", 6371 * math.pi / 2),
    ],
)
def test_the_command_needs_no_mesh_file(first, second, flags, distance, tmp_path):
    files = [str(written(tmp_path / f"{k}.csv", text)) for k, text in enumerate((first, second))]
    words = [*files, *flags.split(), "--tol", "1e-3", "-o", str(tmp_path / "out"), "--no-plot"]
    assert main(["solve", *words, "-q"]) == 0
    assert summary_of(tmp_path / "out")["dispersion"] == pytest.approx(distance / 2, rel=0.04)


def test_the_reference_solvers_come_with_a_plain_import():
    code = "import pdemedian; print(pdemedian.reference.breakdown_point([1, 1]))"
    assert succeeded(python("-c", code)).stdout == "0.5\n"
