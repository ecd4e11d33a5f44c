"""The continuous energy's bracket, and the bounds on the median and the flows that follow."""

import math
import shutil

from mpi4py import MPI

import dolfinx
import meshio
import numpy as np
import pytest
import ufl
from reduced_problems import checked_bounds
from running import ROOT, pdemedian, succeeded
from small_problems import mesh_of

import pdemedian as pm
from pdemedian.cli.main import main
from pdemedian.cli.report import describe
from pdemedian.domains.mesh_data import MeshData
from pdemedian.fem.geometry.cells import Geometry
from pdemedian.fem.geometry.refinement import refine
from pdemedian.results.brackets import percent

pytestmark = pytest.mark.filterwarnings("ignore:probably out of reach")
PLACES = [(0.35, 0.4, 30, 30), (0.65, 0.4, 60, 20), (0.5, 0.65, 25, 50)]
BUMPS = [f"exp(-{a} * (x - {x})**2 - {b} * (y - {y})**2)" for x, y, a, b in PLACES]
STAGE = {"p": 16, "eps": 1e-3}


def bumps():
    return [pm.Formula(text) for text in BUMPS]


def ends(result):
    return result.continuous_energy_lower_bound, result.continuous_energy_upper_bound


def overlap(first, second):
    return max(first[0], second[0]) <= min(first[1], second[1])


@pytest.fixture(scope="module")
def sharp():
    return pm.solve(mesh_of("square", 1 / 16), bumps(), median_accuracy=0.05, **STAGE)


@pytest.mark.filterwarnings("ignore:divide by zero")
@pytest.mark.parametrize("seed", [*(seed for seed in range(24) if seed % 3 < 2 or seed < 6), 988])
def test_random_problems_lie_within_their_bounds(seed):
    assert checked_bounds(seed)[0] <= 1


@pytest.mark.parametrize(("degree", "fall"), [(1, 3.5), (2, 10)])
def test_the_width_falls_with_each_halving(degree, fall):
    x = ufl.SpatialCoordinate(coarse := mesh_of("square", 0.3))
    samples = [1 + 3 * x[0] ** 2 * x[1], 2 - x[0] * x[1] ** 2, 1 + (x[0] - x[1]) ** 2]
    meshes = [coarse]
    for _ in range(2):
        meshes.append(refine(Geometry(meshes[-1])))
    options = {"p": 2, "eps": 0.05, "degree": degree, "certify": True, "tol": 1e-10}
    results = [pm.solve(mesh, samples, **options) for mesh in meshes]
    widths = np.diff([ends(result) for result in results])[:, 0]
    assert all(result.guaranteed and overlap(ends(result), ends(results[-1])) for result in results)
    assert min(widths[:-1] / widths[1:]) > fall


def test_the_median_is_refined_to_its_accuracy(sharp):
    assert (sharp.converged, sharp.summary["degree"]) == (True, 2)
    assert sharp.median_error_bound <= 0.05 < sharp.summary["levels"][-2]["median_error_bound"]
    assert overlap(ends(sharp), (0.14247457, 0.14247505))  # from a separate code
    assert 0 < sharp.median_change < 0.05
    assert f"the median is within {percent(sharp.median_error_bound)} of" in describe(sharp.summary)


def test_the_arrays_the_functions_and_the_files_hold_one_linear_median(sharp, tmp_path):
    saved, x = sharp.gather(), ufl.SpatialCoordinate(sharp.mesh)

    def integral(expression):
        return dolfinx.fem.assemble_scalar(dolfinx.fem.form(expression * ufl.dx))

    assert saved.corner_density.min() >= 0
    assert saved.cell_density == pytest.approx(saved.corner_density.mean(axis=1))
    pixels = sharp.to_array((1, 400))[0]
    assert pixels @ (np.arange(400) + 0.5) / 400 == pytest.approx(
        integral(x[0] * sharp.cell_density), rel=1e-6
    )
    flow = sharp.raviart_thomas_flows[0]  # it carries the median's centre to the sample's
    centre = saved.sample_masses[0] @ saved.points[:, 0]
    assert integral(flow[0]) == pytest.approx(
        centre - integral(x[0] * sharp.cell_density), rel=1e-5
    )
    sharp.save(tmp_path)
    file = meshio.read(tmp_path / "median.vtu")
    assert file.points[:, :2] == pytest.approx(saved.points[saved.cells].reshape(-1, 2))
    assert file.point_data["density"] == pytest.approx(saved.corner_density.ravel())
    at_corners = np.einsum("kaai->kai", saved.flow_coefficients[0]).reshape(-1, 2)
    assert file.point_data["flow_1"][:, :2] == pytest.approx(at_corners)


def test_a_constant_matrix_is_a_stretched_domain_and_a_folded_page_a_flat_one():
    flat, matrix = (
        dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 4, 4),
        np.array([[2, 0.6], [0.6, 1]]),
    )
    (x, y), cells = flat.geometry.x[:, :2].T, flat.geometry.dofmaps[0].astype(int)
    options = {"p": 4, "eps": 0.01, "degree": 2, "certify": True, "tol": 1e-9}
    others = [
        np.column_stack([x, y]) @ matrix,
        np.column_stack([x.clip(max=0.5), y, (x - 0.5).clip(min=0)]),
    ]
    back = [lambda p: np.linalg.solve(matrix, p[:2]), lambda p: np.array([p[0] + p[2], p[1]])]
    for points, unmapped, cost in zip(others, back, (matrix, None), strict=True):
        mapped = [lambda p, f=f, unmapped=unmapped: f(unmapped(p)) for f in bumps()]
        plain, other = (
            pm.solve(flat, bumps(), cost=cost, **options),
            pm.solve(MeshData(points, cells), mapped, **options),
        )
        assert ends(other) == pytest.approx(ends(plain), rel=1e-5)


def test_points_have_a_finite_energy_only_above_the_dimension():
    mesh, points = mesh_of("interval", 0.1), [pm.Points([0.23]), pm.Points([0.71])]
    # With no penalty the median is any one point between them, or spread: F is ½ there.
    result, q = pm.solve(mesh, points, p=3, eps=0, degree=2, accuracy=1e-2), 1.5
    assert (result.converged, result.guaranteed) == (True, True)
    assert ends(result)[0] <= 0.48 * 2 * 0.25**q / q <= ends(result)[1]
    plane = [pm.Points([[0.2, 0.3]]), pm.Points([[0.7, 0.6]])]
    with pytest.raises(pm.InputError, match="points have no finite energy at p ≤ 2"):
        pm.solve(mesh_of("square", 0.4), plane, p=2, accuracy=0.1)
    certified = pm.solve(mesh_of("square", 0.4), plane, p=2, certify=True)
    assert (ends(certified)[1], "no finite energy" in certified.summary["notes"][-1]) == (
        math.inf,
        True,
    )


def test_at_the_limit_only_the_dispersion_is_certified():
    result = pm.solve(mesh_of("square", 0.2), pm.case("strips").samples, degree=2, accuracy=1e-2)
    assert result.continuous_lower_bound <= 149 / 1440 <= result.continuous_upper_bound
    assert ends(result) == pytest.approx(
        (result.continuous_lower_bound, result.continuous_upper_bound)
    )
    assert (result.converged, result.median_error_bound, result.flow_error_bound) == (
        True,
        math.inf,
        math.inf,
    )
    assert "only the dispersion is certified, not the median, which changed by" in describe(
        result.summary
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"median_accuracy": 0.1}, "needs eps > 0"),
        ({"median_accuracy": 2, "p": 4}, "below 1"),
        ({"degree": 3}, "1 or 2"),
        ({"degree": 2, "element": "lagrange"}, 'needs element "mixed"'),
    ],
)
def test_what_cannot_be_bounded_is_refused(options, cause):
    with pytest.raises(pm.InputError, match=cause):
        pm.solve(mesh_of("square", 0.4), bumps(), **options)


def test_a_stored_run_of_degree_2_resumes_on_three_ranks_to_the_serial_answer(tmp_path):
    stored = ROOT / "tests/stored/format3"
    shutil.copy(stored / "checkpoint.bin", tmp_path)
    words = ["solve", str(stored / "problem.toml"), "-o"]
    assert main([*words, str(tmp_path / "whole"), "--no-plot"]) == 0
    assert "going on from" in succeeded(pdemedian(*words, tmp_path, "--resume", ranks=3)).stderr
    whole, resumed = (pm.load(folder) for folder in (tmp_path / "whole", tmp_path))
    assert resumed.summary["median_error_bound"] == pytest.approx(
        whole.summary["median_error_bound"], rel=1e-3
    )
    assert resumed.corner_density == pytest.approx(whole.corner_density, abs=1e-3)
    assert (tmp_path / "median.png").exists()
    assert main([*words, str(tmp_path), "--resume", "--degree", "1"]) == 2


def test_a_study_fits_only_differences_that_exceed_their_bars(tmp_path):
    case, exponents = pm.case("cosine"), [2, 4, 8, 8.000001]
    found = pm.study(
        mesh_of("interval", 0.2),
        case.samples,
        folder=tmp_path,
        p=exponents,
        eps=0.1,
        median_accuracy=1e-3,
    )
    assert (found.converged, found.reference) == (True, "next")
    exact = np.abs(np.diff([case.energy(p, 0.1) for p in exponents]))
    for row, difference in zip(found.rows, exact, strict=False):
        assert abs(row["energy_error"] - difference) <= row["energy_error_bar"] < 1e-6
    assert ["energy_error" in row["below_tolerance"] for row in found.rows[:3]] == [
        False,
        False,
        True,
    ]
    assert len(found.series[0]["orders"]["energy_error"]["local_orders"]) == 1
    assert "median_l1_error" not in found.series[0]["orders"]  # it is 1 at every p
    assert r"\pm" in (tmp_path / "study.tex").read_text()


def test_a_grid_of_points_is_compared_and_fitted_along_one_variable(tmp_path):
    case, exponents = pm.case("cosine"), [2, 4, 8]
    options = {"p": exponents, "eps": [0.2, 0.1], "median_accuracy": 1e-2, "draw": False}
    found = pm.study(mesh_of("interval", 0.2), case.samples, folder=tmp_path, **options)
    first, second = np.diff([case.energy(p, 0.1) for p in exponents])
    assert [series["variable"] for series in found.series] == ["p", "p"]
    for series in found.series:
        low, high = series["orders"]["energy_error"]["range"]
        assert low <= math.log2(first / second) <= high < low + 0.01


def test_the_grid_agrees_with_degree_2(tmp_path):
    (tmp_path / "p.toml").write_text('case = "strips"\n')
    problem, options = pm.read_problem(tmp_path / "p.toml"), {"tol": 1e-3, "agreement": 0.05}
    first, second = (pm.compare(problem, [20], degree=k, **options).summary for k in (1, 2))
    assert second["agree"]
    upper = [one["levels"][0]["continuous_upper_bound"] for one in (second, first)]
    assert 149 / 1440 <= upper[0] < upper[1]


def test_a_run_that_stops_at_an_earlier_stage_has_not_converged():
    def stop(step):
        return step.gap < 1e-2

    samples = [pm.Formula("1 + x * y"), pm.Formula("2 - x")]
    result = pm.solve(mesh_of("square", 0.2), samples, p=[3, 8], accuracy=0.5, callback=stop)
    assert (result.summary["p"], result.continuous_energy_gap < 0.5) == (3, True)
    assert (result.converged, result.summary["status"]) == (False, "interrupted")
