"""`converged` and `guaranteed` say no more than is true."""

import math
import shutil

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from matplotlib.figure import Figure
from random_claims import checked_claims
from running import ROOT, summary_of
from small_problems import mesh_of, solve_case

import pdemedian as pm
from pdemedian import reference
from pdemedian.cli.main import main
from pdemedian.cli.progress import Progress
from pdemedian.domains.mesh_data import MeshData
from pdemedian.plots.figures import draw_ranking

pytestmark = pytest.mark.filterwarnings("ignore:probably out of reach", "ignore:.*did not converge")
SIDES = [pm.Image(np.ones((1, 1)), box) for box in [(0, 0, 0.25, 1), (0.75, 0, 1, 1)]]


def structured(n=8, **options):
    return dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, n, n, **options)


def holds(found, exact):
    return found.continuous_lower_bound <= exact <= found.continuous_upper_bound


def reasons(result):
    assert not result.guaranteed
    return " | ".join(result.summary["why_not_guaranteed"])


def from_text(folder, text, **options):
    (folder / "p.toml").write_text(text)
    return pm.solve(pm.read_problem(folder / "p.toml"), **options)


def test_random_claims_are_true():
    words = {checked_claims(seed) for seed in range(24)}
    assert len(words) == 4


@pytest.mark.parametrize("wall", [1e6, 1e12])
def test_dear_walls_do_not_make_a_wide_bracket_converge(wall):
    first, second, cost = *np.zeros((2, 8, 8)), np.full((8, 8), wall)
    first[-1, 0] = second[-1, -1] = cost[-1] = 1
    result = pm.median([first, second], cost=pm.Image(cost), max_nodes=2000)
    assert holds(result, 7 / 16)
    assert result.converged == (wall == 1e6)
    assert result.converged == (
        result.continuous_lower_bound >= 0.99 * result.continuous_upper_bound
    )


def test_tol_is_relative_to_the_cheapest_way_across_the_domain():
    tiny = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [1e-12, 1e-12]], (4, 4))
    ends = [pm.Points([[0, 0]]), pm.Points([[1e-12, 1e-12]])]
    result = pm.solve(tiny, ends, length_scale=1.0)
    assert not result.converged or result.lower_bound > 0.999 * result.upper_bound
    assert result.lower_bound <= math.sqrt(0.5) * 1e-12 * (1 + 1e-9)


def test_a_level_with_no_upper_bound_has_not_converged():
    turn, values = np.array([[0.8, 0.6], [-0.6, 0.8]]), np.random.default_rng(0).random((3, 3))
    cost = turn @ np.diag([1, 1e5]) @ turn.T
    samples = [pm.Image(values, (x, y, x + 0.25, y + 0.25)) for x, y in [(0.05, 0.1), (0.7, 0.15)]]
    result = pm.solve(structured(), samples, cost=(cost + cost.T) / 2, accuracy=1e-2, max_nodes=300)
    assert holds(result, np.linalg.norm(cost @ [0.65, 0.05]) / 2)
    assert result.converged == (result.continuous_gap <= 1e-2)
    assert result.summary["status"] != "converged" or result.converged


def test_samples_a_hair_apart_have_no_relative_accuracy_but_multiples_are_the_same():
    values = np.arange(1.0, 17).reshape(4, 4)
    same = pm.median([values, 3 * values])
    assert (same.converged, same.continuous_upper_bound, same.dispersion) == (True, 0, 0)
    near = pm.median([values, values + 1e-10], max_nodes=500)
    assert not near.converged
    assert near.continuous_lower_bound < 1e-11


def test_a_constant_matrix_of_any_contrast_is_guaranteed():
    cost, ends = np.array([[360.64, 479.52], [479.52, 640.36]]), np.array([[0.1, 0.1], [0.9, 0.8]])
    result = pm.solve(structured(), [pm.Points([x]) for x in ends], cost=cost, certify=True)
    assert (result.guaranteed, result.summary["notes"]) == (True, [])
    assert holds(result, np.linalg.norm(cost @ [0.8, 0.7]) / 2)


def test_a_wall_between_the_probes_is_in_a_formulas_bracket_and_others_promise_nothing():
    mesh, wall = structured(), pm.Formula("1 + 10000 * (abs(x - 0.5) < 0.00005)")
    result = pm.solve(mesh, SIDES, cost=wall, certify=True)
    assert (result.guaranteed, holds(result, 0.875)) == (True, True)
    x = ufl.SpatialCoordinate(mesh)[0]
    for cost in (lambda x: wall(x), ufl.conditional(abs(x - 0.5) < 5e-5, 10001, 1)):
        assert "cost's range" in reasons(pm.solve(mesh, SIDES, cost=cost, certify=True))


def test_a_quadratic_cost_is_bounded_between_its_nodes():
    mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, 1)
    cost = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", 2)))
    cost.interpolate(lambda x: 1 + 2 * (x[0] - 0.25) ** 2)
    found = pm.distance(mesh, pm.Points([0.2]), pm.Points([0.3]), cost=cost, certify=True)
    assert (found.guaranteed, holds(found, 0.1 + 4 / 3 * 0.05**3)) == (True, True)
    assert found.continuous_lower_bound > 0.05


def test_thin_rings_are_found_in_a_formula_and_warned_of_in_a_callable():
    rings = [pm.Formula(f"{r} < hypot(x - 0.5, y - 0.5) < {r + 5e-4}") for r in (0.1, 0.4)]
    result = pm.solve(mesh_of("square", 0.1), rings, certify=True)
    assert (holds(result, 0.15), "quadrature" in reasons(result)) == (True, True)
    assert result.continuous_lower_bound > 0.147
    with pytest.warns(pm.InputWarning, match="too fine to integrate"):
        pm.solve(mesh_of("square", 0.1), [lambda x, f=f: f(x) for f in rings], tol=0.1)


def test_a_spike_between_the_probes_keeps_its_mass():
    spiked = pm.Formula("1 + 1e6 * (abs(x - 0.30001) < 5e-7)")  # half of the mass
    found = pm.distance(mesh_of("interval", 0.1), spiked, pm.Formula("1"), accuracy=1e-2)
    assert found == pytest.approx((0.30001**2 + 0.69999**2) / 4, rel=1e-2)


@pytest.mark.parametrize("through", ["coordinates", "function"])
def test_an_expression_is_integrated_again_on_each_level(through):
    mesh, centres = structured(), [(0.3, 0.31), (0.71, 0.35)]
    x = ufl.SpatialCoordinate(mesh)
    if through == "function":
        x = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", 1, (2,))))
        x.interpolate(lambda x: x[:2])
    offsets = [x - ufl.as_vector(centre) for centre in centres]
    result = pm.solve(mesh, [ufl.exp(-ufl.dot(y, y) / 2e-4) for y in offsets], accuracy=1e-2)
    assert (result.converged, holds(result, math.dist(*centres) / 2)) == (True, True)
    assert "quadrature" in reasons(result)


DISK = '[mesh]\nshape = "disk"\n{}\n[[samples]]\n{}\n[[samples]]\n{}\n'


def test_a_round_shape_whose_rim_holds_mass_is_said_to_be_a_polygon(tmp_path):
    samples = 'formula = "1"', 'formula = "hypot(x, y) < 0.8"'
    coarse = from_text(tmp_path, DISK.format("size = 0.2", *samples), certify=True)
    assert "polygon, which refinement keeps: it lacks 0.64% of the area" in reasons(coarse)
    np.save(tmp_path / "all.npy", np.ones((4, 4)))
    image = 'image = "all.npy"\nbox = [{0}, {0}, {1}, {1}]'
    inside = DISK.format("size = 0.3", image.format(-0.5, 0), image.format(0, 0.5))
    result = from_text(tmp_path, inside, certify=True)
    assert (result.guaranteed, holds(result, math.sqrt(0.5) / 2)) == (True, True)
    assert "polygon" in reasons(from_text(tmp_path, inside, certify=True, cost=pm.Formula("2 + x")))
    with pytest.warns(pm.InputWarning, match="outside the domain"):
        cut = DISK.format("size = 0.3", image.format(-1, 0), image.format(0, 1))
        assert "polygon" in reasons(from_text(tmp_path, cut, certify=True))


def test_points_moved_off_a_rim_stay_in_the_bracket_or_lose_the_guarantee(tmp_path):
    ends = [[s * math.cos(0.26), s * math.sin(0.26)] for s in (1, -1)]
    text = DISK.format("size = 0.5", *(f"points = [{end}]" for end in ends))
    result = from_text(tmp_path, text, accuracy=1e-2)
    assert (result.guaranteed, holds(result, 1), result.converged) == (True, True, False)
    assert result.summary["status"].startswith("a smaller size is needed")
    assert result.summary["nodes"] < 3000
    saved = result.gather()
    bare = pm.solve(
        MeshData(saved.points, saved.cells),
        [pm.Points([[1 + 1e-7, 0]]), pm.Points([[0, 0]])],
        certify=True,
    )
    assert (bare.guaranteed, holds(bare, (1 + 1e-7) / 2)) == (True, True)
    unknown = pm.solve(mesh_of("disk", 0.5), [pm.Points([end]) for end in ends], certify=True)
    assert "moved onto it" in reasons(unknown)


def test_a_mesh_that_had_to_be_changed_is_not_guaranteed(tmp_path):
    ends = [pm.Points([[0.2, 0.2]]), pm.Points([[0.6, 0.6]])]
    for shape, is_proved in (
        ("Rectangle(1) = {0, 0, 0, 1, 1}", True),
        ("Disk(1) = {0, 0, 0, 1}", False),
    ):
        (tmp_path / "a.geo").write_text(f'SetFactory("OpenCASCADE"); {shape};\n')
        assert pm.solve(pm.read_mesh(tmp_path / "a.geo", size=0.5), ends).guaranteed == is_proved
    cube = dolfinx.mesh.create_unit_cube(MPI.COMM_WORLD, 1, 1, 1, dolfinx.mesh.CellType.hexahedron)
    ends = [pm.Points([[t] * 3]) for t in (0.2, 0.6)]
    assert pm.solve(cube, ends).guaranteed
    cube.geometry.x[cube.geometry.x.sum(axis=1) == 3] += 0.1
    assert "not flat" in reasons(pm.solve(cube, ends))


def test_the_distances_are_those_from_the_median_that_was_found():
    rows = np.random.default_rng(0).random((3, 7)) ** 3
    edges = np.linspace(0, 1, 8)
    samples = [lambda x, row=row: row[(7 * x[0]).astype(int)] for row in rows]
    result = pm.solve(mesh_of("interval", 0.2), samples, accuracy=2e-2)
    saved = result.gather()
    order, nodes = np.argsort(saved.points[saved.cells, 0].sum(axis=1)), np.sort(saved.points[:, 0])
    median = reference.Histogram(nodes, saved.cell_density[order] * np.diff(nodes))
    for row, found, (low, high) in zip(
        rows, result.distances, saved.summary["continuous_distances"], strict=True
    ):
        pair = [median, reference.Histogram(edges, row)]
        exact = 2 * reference.line_median(pair).summary["dispersion"]
        assert low <= exact <= high
        assert abs(found - exact) <= (high - low) / 2 < 0.03 * result.dispersion
    assert result.dispersion == pytest.approx(result.distances.mean())
    assert result.dispersion == result.summary["levels"][-1]["dispersion"]


def test_the_pictures_bars_are_the_reports_brackets():
    summary, axes = solve_case("disks", 0.2, certify=True).summary, Figure().subplots()
    draw_ranking(axes, summary, ["r", "g", "b"])
    ends = np.array(summary["continuous_distances"])[np.argsort(summary["distances"])[::-1]]
    assert [bar.get_width() for bar in axes.patches] == pytest.approx([*ends[:, 1], *ends[:, 0]])


def test_progress_shows_no_gap_while_there_is_none(capsys):
    Progress().update("level", 3, math.inf, 1e-3)
    assert capsys.readouterr().err == "level: step 3\n"


def test_the_report_says_why_the_word_is_withheld(tmp_path, capsys):
    (tmp_path / "p.toml").write_text(
        DISK.format("size = 0.5", 'formula = "1"', 'formula = "x > 0"')
    )
    assert (
        main(["solve", str(tmp_path / "p.toml"), "-o", str(tmp_path), "--certify", "--no-plot"])
        == 0
    )
    report = capsys.readouterr().out
    assert [
        f"not guaranteed: {why}\n" in report for why in summary_of(tmp_path)["why_not_guaranteed"]
    ] == [True] * 2
    assert "), as an estimate\n" in report


def test_a_checkpoint_of_expressions_from_format_2_resumes(tmp_path):
    mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, 6)
    x, path = ufl.SpatialCoordinate(mesh)[0], tmp_path / "state"
    shutil.copy(ROOT / "tests/stored/format2/expression.bin", path)
    result = pm.solve(mesh, [ufl.exp(3 * x), ufl.exp(-3 * x)], checkpoint=path, resume=True)
    assert (result.iterations, result.dispersion) == (0, pytest.approx(0.21906234783127315))


def test_a_script_that_names_its_checkpoint_runs_twice(tmp_path):
    (path := tmp_path / "state").write_text("named as the output")
    steps = [pm.solve(structured(), SIDES, checkpoint=path).iterations for _ in range(2)]
    assert steps[0] == steps[1] > 0
