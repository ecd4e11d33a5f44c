"""Submeshes, flat meshes in space, parts of Functions, and points just off the mesh."""

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl
from small_problems import mesh_of

import pdemedian as pm
from pdemedian.cli.report import describe

WORLD = MPI.COMM_WORLD


@pytest.mark.parametrize("kind", ["triangle", "quadrilateral", "tetrahedron"])
def test_submeshes(kind):
    if kind == "tetrahedron":
        whole, chosen = dolfinx.mesh.create_unit_cube(WORLD, 5, 5, 5), lambda x: x[0] < 1e-9
    else:
        whole = dolfinx.mesh.create_unit_square(WORLD, 5, 5, dolfinx.mesh.CellType[kind])
        chosen = lambda x: x[0] < 0.41  # noqa: E731
    part = dolfinx.mesh.create_submesh(whole, 2, dolfinx.mesh.locate_entities(whole, 2, chosen))[0]
    low = dolfinx.fem.Function(dolfinx.fem.functionspace(part, ("DG", 0)))
    low.interpolate(lambda x: x[1] < 0.2)
    assert pm.distance(part, low, pm.Formula("y > 0.8"), tol=1e-7) == pytest.approx(0.8, rel=1e-3)


@pytest.mark.parametrize("kind", ["hexahedron", "prism"])
@pytest.mark.parametrize("element", ["lagrange", "mixed"])
def test_other_solids_are_split_conformingly(kind, element):
    mesh = dolfinx.mesh.create_unit_cube(WORLD, 3, 2, 2, dolfinx.mesh.CellType[kind])
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", 1)))
    function.interpolate(lambda x: x[0] * x[2])
    saved = pm.solve(mesh, [function], element=element).gather()
    assert saved.sample_masses[0] @ saved.points == pytest.approx([2 / 3, 1 / 2, 2 / 3])
    faces = np.sort(saved.cells[:, [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]].reshape(-1, 3))
    faces, cells_at = np.unique(faces, axis=0, return_counts=True)
    assert (len(saved.cells), np.sum(cells_at == 1)) == (72, 64)  # no inner face is left open


@pytest.mark.parametrize(("shape", "sizes"), [("square", (0.13, 0.3)), ("cube", (0.5, 0.7))])
@pytest.mark.parametrize("order", [1, -1])
def test_a_function_from_another_mesh_keeps_its_mass(shape, sizes, order):
    source, target = (mesh_of(shape, size) for size in sizes[::order])
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(source, ("Lagrange", 2)))
    function.interpolate(lambda x: x[0] ** 2)
    saved = pm.solve(target, [function, pm.Formula("x**2")], element="mixed").gather()
    assert saved.cell_masses[0] == pytest.approx(saved.cell_masses[1], abs=1e-9)
    # One small cell, which a quadrature on the coarse mesh would miss.
    spike = dolfinx.fem.Function(dolfinx.fem.functionspace(source, ("DG", 0)))
    spike.x.array[7] = 1
    saved = pm.solve(target, [spike]).gather()
    centre = spike.function_space.tabulate_dof_coordinates()[7, : target.geometry.dim]
    assert saved.sample_masses[0] @ saved.points == pytest.approx(centre, abs=1e-8)
    assert saved.summary["mass_outside"] == [0]


def test_a_function_on_a_larger_mesh_loses_what_is_outside():
    source = pm.make_mesh("rectangle", 0.4, box=(0, 0, 2, 1))
    one = dolfinx.fem.Function(dolfinx.fem.functionspace(source, ("DG", 0)))
    one.x.array[:] = 1
    with pytest.warns(pm.InputWarning, match="of the mass is outside"):
        saved = pm.solve(mesh_of("square", 0.05), [one]).gather()
    assert saved.summary["mass_outside"][0] == pytest.approx(0.5, abs=0.02)


def test_a_flat_mesh_in_space_takes_images_and_points_of_the_plane(tmp_path):
    flat = dolfinx.mesh.create_unit_square(WORLD, 8, 8).geometry
    domain = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(3,)))
    points = flat.x + np.array([0, 0, 2.5])
    mesh = dolfinx.mesh.create_mesh(WORLD, flat.dofmaps[0].astype(np.int64), domain, points)
    left, right = pm.Image([[1, 0, 0, 0]]), pm.Image([[0, 0, 0, 1]])
    assert pm.distance(mesh, left, right, tol=1e-7) == pytest.approx(0.75)
    (tmp_path / "a.csv").write_text("x,y\n0.1,0.2\n")
    for first in (pm.Points([[0.1, 0.2]]), pm.Points([[0.1, 0.2, 2.5]]), tmp_path / "a.csv"):
        assert pm.distance(mesh, first, pm.Points([[0.7, 1]]), tol=1e-7) == pytest.approx(1)
    summary = pm.solve(mesh, [left]).summary
    assert (summary["convex"], summary["notes"]) == (True, [])


@pytest.mark.parametrize("mixed", [False, True])
def test_a_part_of_a_function_is_a_sample_whatever_the_sign_of_the_rest(mixed):
    mesh = mesh_of("square", 0.3)
    linear = basix.ufl.element("Lagrange", "triangle", 1)
    element = basix.ufl.blocked_element(linear, (2,))
    if mixed:
        element = basix.ufl.mixed_element([basix.ufl.element("Lagrange", "triangle", 2), linear])
    whole = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element))
    whole.sub(0).interpolate(lambda x: -1 - x[0])
    whole.sub(1).interpolate(lambda x: x[1])
    for part in (whole.sub(1), whole.sub(1).collapse(), whole[1], ufl.split(whole)[1]):
        saved = pm.solve(mesh, [part]).gather()
        assert saved.sample_masses[0] @ saved.points == pytest.approx([1 / 2, 2 / 3])
    with pytest.raises(pm.InputError, match="negative"):
        pm.solve(mesh, [whole.sub(0)])


@pytest.mark.parametrize(
    ("shape", "size", "options"),
    [("disk", 0.3, {}), ("disk", 0.1, {}), ("ellipse", 0.2, {"radii": (2, 1)}), ("ball", 0.4, {})],
)
def test_points_between_a_chord_and_the_curved_boundary_are_moved_in(shape, size, options):
    mesh = mesh_of(shape, size, **options)
    directions = np.random.default_rng(0).normal(size=(300, mesh.geometry.dim))
    rim = directions / np.linalg.norm(directions, axis=1, keepdims=True) * options.get("radii", 1)
    saved = pm.solve(mesh, [pm.Points(0.9999 * rim)]).gather()
    (note,) = saved.summary["notes"]
    assert "moved onto it" in note
    assert size**2 / 20 < float(note.split()[-1]) < size**2
    assert saved.sample_masses[0] @ saved.points == pytest.approx(rim.mean(axis=0), abs=size**2 / 8)
    for point in rim[:5]:
        with pytest.raises(pm.InputError, match="outside the mesh"):
            pm.solve(mesh, [pm.Points([(1 + (mesh.geometry.dim - 1.4) * size**2) * point])])


@pytest.mark.parametrize("d", [1, 2, 3])
def test_points_outside_by_single_precision_are_moved_in(d):
    mesh = mesh_of(("interval", "square", "cube")[d - 1], 0.5)
    assert pm.distance(mesh, pm.Points([[1 + 1e-7] * d]), pm.Points([[0] * d])) == pytest.approx(
        d**0.5, rel=1e-4
    )
    with pytest.raises(pm.InputError, match="outside the mesh"):
        pm.solve(mesh, [pm.Points([[1 + 1e-5] + [0.3] * (d - 1)])])


def test_no_bound_of_the_continuous_problem_is_claimed_for_quadrature():
    boxes = [(0.125, 0.25, 0.375, 0.75), (0.625, 0.25, 0.875, 0.75)]
    formulas = [pm.Formula(f"{a} < x < {c} and {b} < y < {d}") for a, b, c, d in boxes]
    mesh = mesh_of("square", 1 / 32)
    rough = pm.solve(mesh, formulas, tol=1e-6).summary
    exact = pm.solve(mesh, [pm.Image([[1]], box) for box in boxes], tol=1e-6).summary
    assert (rough["guaranteed"], exact["guaranteed"]) == (False, True)
    assert ["quadrature" in describe(summary) for summary in (rough, exact)] == [True, False]
    assert exact["lower_bound"] <= 0.25 + 1e-12
