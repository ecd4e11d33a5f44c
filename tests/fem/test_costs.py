"""Costs that vary in space or direction, against their known answers."""

import math

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from small_problems import WEIGHTS, bumps, mesh_of

import pdemedian as pm
from pdemedian.cli.main import main

SNELL = 1.6150573
ENDS = [pm.Points([[0.1, 0.1]]), pm.Points([[0.9, 0.9]])]
MATRIX = np.array([[2.0, 0.6], [0.6, 1.0]])
LAYERS = """
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {1, 0.5, 0};
Point(4) = {1, 1, 0}; Point(5) = {0, 1, 0}; Point(6) = {0, 0.5, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 5};
Line(5) = {5, 6}; Line(6) = {6, 1}; Line(7) = {6, 3};
Curve Loop(1) = {1, 2, -7, 6}; Plane Surface(1) = {1};
Curve Loop(2) = {7, 3, 4, 5}; Plane Surface(2) = {2};
Physical Surface("air") = {1}; Physical Surface("glass") = {2};
"""


def structured(n=8):
    return dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, n, n)


def holds(found, exact):
    return found.continuous_lower_bound <= exact <= found.continuous_upper_bound


def layered(folder, cost, solver=""):
    (folder / "layers.geo").write_text(LAYERS)
    points = "[[samples]]\npoints = [[0.1, 0.1]]\n[[samples]]\npoints = [[0.9, 0.9]]\n"
    path = folder / "snell.toml"
    path.write_text(
        f'[mesh]\nfile = "layers.geo"\nsize = 0.1\n{points}weight = 0.5\n'
        f"[cost]\n{cost}\n[solver]\n{solver}\n"
    )
    return path


def test_snells_law_lies_in_a_guaranteed_bracket_and_the_flow_bends(tmp_path):
    path = layered(tmp_path, "groups = { air = 1, glass = 2 }", "accuracy = 1e-2")
    result = pm.solve(pm.read_problem(path))
    assert (result.converged, result.guaranteed) == (True, True)
    assert result.continuous_gap <= 1e-2
    assert holds(result, SNELL / 3)
    saved = result.gather()
    corners = saved.points[saved.cells]
    areas = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 2
    in_glass = corners[:, :, 1].mean(axis=1) > 0.5
    moved = [areas[layer] @ saved.flows[1, layer] for layer in (~in_glass, in_glass)]
    sines = [x / math.hypot(x, y) for x, y in moved]
    assert sines[0] / sines[1] == pytest.approx(2, rel=0.03)


@pytest.mark.parametrize("kind", ["image", "formula", "function"])
def test_every_kind_of_cost_gives_snells_law(kind):
    mesh = structured()
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0)))
    function.interpolate(lambda x: 1 + (x[1] > 0.5))
    cost = {"image": pm.Image([[2], [1]]), "formula": pm.Formula("1 + (y > 0.5)")}.get(
        kind, function
    )
    found = pm.distance(mesh, *ENDS, cost=cost, accuracy=3e-2)
    assert (found.converged, found.guaranteed, holds(found, SNELL)) == (True, True, True)


@pytest.mark.parametrize("cost", [pm.Image([[2], [1]]), pm.Formula("1 + (y > 0.5)")])
def test_an_interface_that_cuts_cells_widens_the_bracket_and_draws_the_refinement(cost):
    found = pm.distance(mesh_of("square", 0.13), *ENDS, cost=cost, accuracy=3e-2)
    assert (found.converged, found.guaranteed, holds(found, SNELL)) == (True, True, True)
    assert pm.distance(mesh_of("square", 0.13), *ENDS, cost=cost).continuous_lower_bound <= SNELL


def test_a_channel_thinner_than_the_cells_stays_inside_the_bracket():
    ends = pm.Points([[0.05, 0.31]]), pm.Points([[0.95, 0.31]])
    cost = pm.Formula("1 - 0.9 * (abs(y - 0.31) < 0.004)")
    assert holds(pm.distance(mesh_of("square", 0.13), *ends, cost=cost, certify=True), 0.09)


def test_the_hyperbolic_plane():
    mesh = pm.make_mesh("rectangle", 0.15, box=(0, 0.5, 2, 2))
    ends = pm.Points([[0.25, 1]]), pm.Points([[1.75, 1]])
    found = pm.distance(mesh, *ends, cost=pm.Formula("1 / y"), accuracy=4e-2)
    assert (found.converged, found.guaranteed, holds(found, math.log(4))) == (True, True, True)
    assert found == pytest.approx(math.log(4), rel=1e-2)


@pytest.mark.parametrize("cost", [MATRIX, [[2, "0.6"], ["0.6", "1 + 0 * x"]], 1e-9 * MATRIX])
def test_a_constant_matrix_gives_the_length_of_the_mapped_segment(cost):
    exact = np.linalg.norm(MATRIX @ [0.8, 0.8]) * (1e-9 if cost[0][0] < 1 else 1)
    assert pm.distance(structured(), *ENDS, cost=cost, tol=1e-8) == pytest.approx(exact, rel=1e-7)
    found = pm.distance(structured(), *ENDS, cost=cost, certify=True)
    assert (found.guaranteed, holds(found, exact)) == (True, True)


@pytest.mark.parametrize(
    "options",
    [
        {"certify": True},
        {"element": "mixed", "p": 6, "method": "splitting"},
        {"p": 4, "method": "snes"},
        {"p": 16, "method": "primal-dual"},
    ],
)
def test_a_constant_matrix_equals_the_stretched_domain(options):
    stretched = structured()
    stretched.geometry.x[:, :2] = stretched.geometry.x[:, :2] @ MATRIX
    pulled_back = [lambda x, f=f: f(np.linalg.solve(MATRIX, x[:2])) for f in bumps()]
    plain = pm.solve(stretched, pulled_back, WEIGHTS, tol=1e-9, **options)
    costly = pm.solve(structured(), bumps(), WEIGHTS, tol=1e-9, cost=MATRIX, **options)
    for key in ("dispersion", "energy", "continuous_lower_bound", "continuous_upper_bound"):
        assert getattr(costly, key) == pytest.approx(getattr(plain, key), rel=1e-6)
    flows = [result.flows[0].x.array.reshape(-1, 2) for result in (plain, costly)]
    assert flows[1] @ MATRIX / np.linalg.det(MATRIX) == pytest.approx(flows[0], abs=2e-3)
    assert costly.potentials[0].x.array == pytest.approx(plain.potentials[0].x.array, abs=2e-2)


def test_on_a_surface_a_matrix_acts_within_it():
    stretch, poles = np.diag([1.0, 2.0, 0.5]), [pm.Formula("z > 0"), pm.Formula("z < 0")]
    ellipsoid = pm.make_mesh("sphere", 0.6)
    ellipsoid.geometry.x[:] = ellipsoid.geometry.x @ stretch
    ends = [pm.Points([[0, 0, z]]) for z in (1, -1)]
    mapped = pm.distance(
        ellipsoid, *(pm.Points(end.coordinates @ stretch) for end in ends), tol=1e-8
    )
    assert pm.distance(mesh_of("sphere", 0.6), *ends, cost=stretch, tol=1e-8) == pytest.approx(
        mapped
    )
    energies = [
        pm.solve(mesh_of("sphere", 0.6), poles, cost=stretch, p=4, tol=1e-8, method=method).energy
        for method in ("snes", "primal-dual")
    ]
    assert energies[0] == pytest.approx(energies[1], rel=1e-7)


@pytest.mark.parametrize(
    ("cost", "message"),
    [
        (0, r"not positive at \(.*\): 0"),
        (math.inf, "not finite at"),
        (pm.Formula("x - 0.5"), r"not positive at \(0\.[0-4]"),
        (pm.Formula("z"), "uses z"),
        (pm.Image([[1, 0]]), r"is zero, or has no pixel, in the cell at \(0\.[5-9]"),
        (pm.Image([[1]], (0, 0, 0.5, 1)), "has no pixel"),
        ([[1, 2], [2, 1]], "not positive definite at"),
        ([[1, "x"], [0, 1]], "not symmetric at"),
        (np.eye(3).tolist(), "must be 2 × 2"),
        (ENDS[0], "a cost is a number"),
    ],
)
def test_a_bad_cost_is_refused_with_its_place(cost, message):
    with pytest.raises(pm.InputError, match=message):
        pm.solve(structured(), ENDS, cost=cost)


@pytest.mark.parametrize(
    ("cost", "message"),
    [
        ("groups = { air = 1 }", "none of these groups holds the cell at"),
        ("groups = { air = 1, glass = -2 }", "not positive and finite in the cell at"),
        ('formula = "1"\nmatrix = [[1]]', "exactly one of"),
        ('formula = "1"\nbright = true', "bright does not go with formula"),
    ],
)
def test_a_bad_cost_table_is_refused(tmp_path, cost, message, capsys):
    assert main(["solve", str(layered(tmp_path, cost)), "-o", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(("before", "after"), [(None, 2), (2, None), (2, 3), (2, 2 * np.eye(2))])
def test_the_cost_is_part_of_a_checkpoints_identity(tmp_path, before, after):
    pm.solve(structured(), ENDS, cost=before, checkpoint=tmp_path / "state")
    options = {"checkpoint": tmp_path / "state", "resume": True}
    assert pm.solve(structured(), ENDS, cost=before, **options).iterations == 0
    with pytest.raises(pm.InputError, match="differs in its cost"):
        pm.solve(structured(), ENDS, cost=after, **options)
