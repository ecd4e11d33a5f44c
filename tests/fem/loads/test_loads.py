"""Every kind of sample against integrals that are known exactly."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from PIL import Image as Picture
from small_problems import mesh_of

import pdemedian as pm

WORLD = MPI.COMM_WORLD


def load_of(mesh, sample):
    saved = pm.solve(mesh, [sample]).gather()
    return saved.sample_masses[0], saved


def centre_of(mesh, sample):
    """P1 loads keep the first moments exactly."""
    load, saved = load_of(mesh, sample)
    assert load.min() >= 0
    return load @ saved.points


def test_a_line_of_one_pixel_keeps_its_mass_on_a_coarse_mesh():
    values = np.zeros((1000, 1000))
    values[:, 777], values[100:200, 100:110] = 1, 1
    centre = centre_of(mesh_of("square", 0.3), pm.Image(values))
    assert centre == pytest.approx([(0.7775 + 0.105) / 2, (0.5 + 0.85) / 2], abs=1e-9)


@pytest.mark.parametrize("pixels", [(1, 1), (3, 2), (57, 91), (4, 3, 5), (20, 17, 23)])
def test_an_image_is_integrated_exactly(pixels):
    d = len(pixels)
    values = np.random.default_rng(1).random(pixels) ** 4
    lower, upper = np.array([0.1, 0.0, 0.3])[:d], np.array([0.9, 0.7, 1.0])[:d]
    indices = np.indices(pixels).reshape(d, -1)[::-1].T + 0.5
    indices[:, 1] = pixels[-2] - indices[:, 1]  # row 0 is the top
    centres = lower + indices / pixels[::-1] * (upper - lower)
    mesh = mesh_of("square" if d == 2 else "cube", 0.3)
    found = centre_of(mesh, pm.Image(values, (*lower, *upper)))
    assert found == pytest.approx(np.average(centres, axis=0, weights=values.ravel()), abs=1e-9)


def test_each_nodes_share_of_an_image_matches_dense_sampling():
    values = np.random.default_rng(2).random((5, 7))
    x = (np.indices((700, 500)).reshape(2, -1).T + 0.5) / (700, 500)
    dense = pm.Points(x, values[4 - (5 * x[:, 1]).astype(int), (7 * x[:, 0]).astype(int)])
    mesh = mesh_of("square", 0.1)
    assert load_of(mesh, pm.Image(values))[0] == pytest.approx(load_of(mesh, dense)[0], abs=2e-5)


def test_mass_outside_the_domain_is_reported():
    with pytest.warns(pm.InputWarning, match="25% of the mass is outside"):
        _, saved = load_of(mesh_of("lshape", 0.2), pm.Image(np.ones((3, 3))))
    assert saved.summary["mass_outside"] == pytest.approx([0.25])


def test_points_keep_their_true_positions_on_nodes_edges_and_the_boundary():
    mesh = dolfinx.mesh.create_unit_square(WORLD, 4, 4)
    points = np.array([[0.5, 0.5], [0.125, 0.125], [1, 1], [0, 0.3], [0.123, 0.789]])
    weights = np.arange(1, 6)
    expected = np.average(points, axis=0, weights=weights)
    assert centre_of(mesh, pm.Points(points, weights)) == pytest.approx(expected, abs=1e-14)


def test_points_of_a_curved_surface_fall_on_its_flat_triangles():
    point = np.array([1.0, 2.0, -2.0]) / 3
    assert centre_of(mesh_of("sphere", 0.2), pm.Points([point])) == pytest.approx(point, abs=0.01)


@pytest.mark.parametrize(
    ("shape", "point"),
    [
        ("disk", [0.75, 0.7]),
        ("lshape", [0.51, 0.51]),
        ("sphere", [0, 0, 0.5]),
        ("square", [1.00001, 0]),
    ],
)
def test_a_point_outside_is_refused_even_within_a_cells_bounding_box(shape, point):
    with pytest.raises(pm.InputError, match=r"point 1, \(.*\), is outside the mesh"):
        load_of(mesh_of(shape, 0.3), pm.Points([point]))


def test_a_narrow_formula_is_not_lost_between_the_nodes():
    sample = pm.Formula("(x - 0.31)**2 + (y - 0.72)**2 < 0.01**2")
    assert centre_of(mesh_of("square", 0.5), sample) == pytest.approx([0.31, 0.72], abs=3e-4)


@pytest.mark.parametrize("shape", ["interval", "square", "cube"])
def test_callables_functions_and_expressions_agree(shape):
    mesh = mesh_of(shape, 0.3)
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", 2)))
    function.interpolate(lambda x: x[0] ** 2)
    expression = ufl.SpatialCoordinate(mesh)[0] ** 2
    loads = [load_of(mesh, sample)[0] for sample in (function, expression, lambda x: x[0] ** 2)]
    assert loads[1] == pytest.approx(loads[0], abs=1e-13)
    assert loads[2] == pytest.approx(loads[0], abs=1e-13)
    assert centre_of(mesh, function)[0] == pytest.approx(0.75)


def test_file_names_are_samples(tmp_path):
    Picture.fromarray(np.array([[0, 255], [255, 255]], dtype=np.uint8)).save(tmp_path / "a.png")
    (tmp_path / "b.csv").write_text("x,y,weight\n0.2,0.4,3\n0.6,0.8,1\n")
    assert centre_of(mesh_of("square", 0.3), tmp_path / "a.png") == pytest.approx([0.25, 0.75])
    assert centre_of(mesh_of("square", 0.3), str(tmp_path / "b.csv")) == pytest.approx([0.3, 0.5])


@pytest.mark.parametrize(
    ("options", "note"),
    [
        ({"cell_type": dolfinx.mesh.CellType.quadrilateral}, "split"),
        ({"dtype": np.float32}, "double"),
    ],
)
def test_other_dolfinx_meshes_are_converted(options, note):
    mesh = dolfinx.mesh.create_unit_square(WORLD, 4, 8, **options)
    space = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
    function = dolfinx.fem.Function(space, dtype=mesh.geometry.x.dtype)
    function.interpolate(lambda x: x[1])
    load, saved = load_of(mesh, function)
    assert load @ saved.points == pytest.approx([1 / 2, 2 / 3], abs=1e-6)
    assert saved.cells.shape == (64, 3)
    assert note in saved.summary["notes"][0]
