"""The bracket of the continuous problem holds the exact answer, and closes at second order."""

import math

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from random_problems import checked_gap
from small_problems import bumps, mesh_of, solve_case

import pdemedian as pm
from pdemedian.cli.main import main
from pdemedian.cli.report import describe
from pdemedian.domains.mesh_data import MeshData
from pdemedian.results.brackets import bracket, estimate


def holds(found, exact):
    return found.continuous_lower_bound <= exact <= found.continuous_upper_bound


@pytest.mark.filterwarnings("ignore:probably out of reach")
@pytest.mark.parametrize("seed", range(54))
def test_random_problems_lie_in_their_brackets(seed):
    assert checked_gap(seed) <= 1


@pytest.mark.parametrize("name", ["strips", "cross", "lshape", "diracs", "threshold", "cosine"])
def test_the_cases_lie_in_their_brackets(name):
    result = solve_case(name, 1 / 12, certify=True)
    assert (result.converged, holds(result, pm.case(name).dispersion)) == (True, True)
    assert result.continuous_gap < 0.2


def test_on_a_surface():
    # Unfolded, the two pages are a rectangle, and the points are √(1.5² + 0.4²) apart.
    flat = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [[-1, 0], [1, 1]], (12, 6)).geometry
    x, y = flat.x[:, :2].T
    folded = MeshData(
        np.column_stack([x.clip(min=0), y, -x.clip(max=0)]), flat.dofmaps[0].astype(int)
    )
    found = pm.distance(
        folded, pm.Points([[0.7, 0.3, 0]]), pm.Points([[0, 0.7, 0.8]]), accuracy=3e-2
    )
    assert (found.converged, found.guaranteed, holds(found, math.hypot(1.5, 0.4))) == (True,) * 3


def test_quadrature_cannot_lift_the_lower_bound_of_lagrange_above_the_answer():
    boxes = [pm.Formula(f"{x} < x < {x + 0.25} and 0.25 < y < 0.75") for x in (0.125, 0.625)]
    result = pm.solve(mesh_of("square", 1 / 32), boxes, tol=1e-8)
    assert 0.248 < result.continuous_lower_bound <= 0.25 < result.lower_bound
    assert (result.continuous_upper_bound, result.guaranteed) == (math.inf, False)


def test_functions_and_polynomial_expressions_are_exact_and_other_expressions_are_not():
    mesh = mesh_of("square", 0.25)
    x = ufl.SpatialCoordinate(mesh)[0]
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", 2)))
    function.interpolate(lambda x: x[0] ** 2)
    found = pm.distance(mesh, function, (1 - x) ** 2, accuracy=3e-3)
    assert (found.converged, found.guaranteed, holds(found, 0.5)) == (True, True, True)
    found = pm.distance(mesh, ufl.exp(x), ufl.exp(-x), certify=True)
    assert (found.guaranteed, holds(found, (3 - math.e) / (math.e - 1))) == (False, True)


def test_fields_and_groups_follow_the_mesh(tmp_path):
    (tmp_path / "a.geo").write_text(
        'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 1, 1};\n'
        'Physical Curve("left") = {4}; Physical Surface("all") = {1};\n'
    )
    (tmp_path / "a.toml").write_text(
        '[mesh]\nfile = "a.geo"\nsize = 0.4\nrefine = 1\n'
        '[[samples]]\ngroup = "left"\n[[samples]]\ngroup = "all"\n'
    )
    result = pm.solve(pm.read_problem(tmp_path / "a.toml"), accuracy=2e-2)
    assert (result.converged, result.guaranteed, holds(result, 0.25)) == (True, True, True)
    assert len(result.summary["levels"]) > 2


@pytest.mark.parametrize(
    "make", [lambda: pm.Image(np.eye(5)), lambda: pm.Points([[0.3, 0.4]]), lambda: pm.Formula("x")]
)
def test_identical_samples_have_dispersion_zero(make):
    result = pm.solve(mesh_of("square", 0.3), [make(), make()], accuracy=1e-3)
    assert (result.converged, result.continuous_upper_bound) == (True, 0)


@pytest.mark.parametrize("element", ["mixed", "quadratic"])
@pytest.mark.parametrize("method", ["primal-dual", "splitting"])
def test_an_interrupted_run_has_a_valid_bracket_and_resumes(tmp_path, element, method):
    def solve(**options):
        return solve_case("disks", 0.1, certify=True, tol=1e-3, method=method, **options)

    def stop(step):
        return (step.element, step.method, step.iteration) == (element, method, 1)

    stopped = solve(checkpoint=tmp_path / "state", callback=stop)
    assert (stopped.summary["status"], holds(stopped, 1 / 15)) == ("interrupted", True)
    assert stopped.continuous_upper_bound < math.inf
    resumed, whole = solve(checkpoint=tmp_path / "state", resume=True), solve()
    assert resumed.converged
    assert resumed.continuous_gap == pytest.approx(whole.continuous_gap, abs=1e-3)
    with pytest.raises(pm.InputError, match="differs in its element"):
        solve_case("disks", 0.1, checkpoint=tmp_path / "state", resume=True)


def test_reports_say_which_bracket_is_the_true_one(tmp_path, capsys):
    (tmp_path / "p.toml").write_text('case = "disks"\n[mesh]\nsize = 0.1\n')
    words = ["solve", str(tmp_path / "p.toml"), "-o", str(tmp_path / "out"), "--no-plot"]
    assert main([*words, "--certify"]) == 0
    certified = capsys.readouterr().out
    assert "of the continuous problem, lies in [0.06" in certified
    assert "\ndispersion 0.07\n" in certified
    assert "only on average" not in certified
    assert main([*words, "--overwrite"]) == 0
    assert "right only on average: --element mixed" in capsys.readouterr().out
    smooth = pm.solve(mesh_of("square", 0.2), bumps(), p=4)
    assert "only on average" not in describe(smooth.summary)


@pytest.mark.parametrize(
    ("ends", "value", "texts"),
    [
        ((0.0665661, 0.0668472), 0.066652, ("[0.06656, 0.06685]", "0.0667")),
        ((0.0659322, 0.0659323), 0.0659323, ("[0.0659322, 0.0659323]", "0.0659323")),
        ((1234.5, 1299.0), 1000, ("[1234, 1299]", "1.00e+03")),
        ((0.0663, 0.0674), 0.0667, ("[0.0663, 0.0674]", "0.067")),
        ((0.31234, "inf"), 0.4, ("[0.3123, inf]", "0.40")),
    ],
)
def test_no_digit_is_printed_that_the_bracket_does_not_support(ends, value, texts):
    assert (bracket(*ends), estimate(value, *ends)) == texts
