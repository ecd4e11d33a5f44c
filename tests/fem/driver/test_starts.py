"""Beginning from a result, from a problem file, and from checkpoints of the first release."""

import math
import shutil

from mpi4py import MPI  # noqa: F401 (DOLFINx needs it first)

import dolfinx
import pytest
import ufl
from running import ROOT
from small_problems import WEIGHTS, bumps, mesh_of, write_bumps

import pdemedian as pm

STORED = ROOT / "tests" / "stored" / "format1"


def refined(mesh):
    mesh.topology.create_entities(1)
    return dolfinx.mesh.refine(mesh)[0]


def test_a_start_on_the_same_mesh_is_already_converged():
    mesh = mesh_of("square", 0.1)
    first = pm.solve(mesh, bumps(), WEIGHTS, tol=1e-6)
    again = pm.solve(mesh, bumps(), WEIGHTS, tol=1e-6, start=first, length_scale=3)
    assert (again.converged, again.iterations) == (True, 0)
    assert again.dispersion == pytest.approx(first.dispersion, rel=1e-9)


@pytest.mark.parametrize(("method", "p", "tol"), [("splitting", math.inf, 3e-3), ("snes", 8, 1e-6)])
def test_a_start_from_a_coarser_mesh_saves_steps_and_keeps_the_answer(method, p, tol):
    coarse = mesh_of("square", 0.1)
    fine, options = refined(refined(coarse)), {"method": method, "p": p, "tol": tol}
    cold = pm.solve(fine, bumps(), **options)
    warm = pm.solve(fine, bumps(), **options, start=pm.solve(coarse, bumps(), **options))
    assert warm.converged
    assert warm.iterations < 0.8 * cold.iterations
    assert warm.energy == pytest.approx(cold.energy, rel=tol)


def test_a_start_that_does_not_fit_is_refused():
    mesh = mesh_of("square", 0.1)
    for start, message in [
        (pm.solve(mesh_of("square", 0.17), bumps()), "refined from"),
        (pm.solve(mesh_of("cube", 0.5), bumps()), "refined from"),
        (pm.solve(mesh, bumps()[:2]), "start has 2 samples"),
        ("out", "must be a Result"),
    ]:
        with pytest.raises(pm.InputError, match=message):
            pm.solve(mesh, bumps(), start=start)


def test_a_problem_file_is_solved_and_studied_from_python(tmp_path):
    problem = pm.read_problem(write_bumps(tmp_path, 0.2, "p = 8\ntol = 1e-6"))
    by_hand = pm.solve(mesh_of("square", 0.2), bumps(), WEIGHTS, p=8, tol=1e-6)
    assert pm.solve(problem).energy == pytest.approx(by_hand.energy, rel=1e-12)
    assert pm.solve(problem, p=math.inf).summary["p"] == "inf"
    rows = pm.study(problem, folder=tmp_path / "study", p=[4, 8]).rows
    assert rows[1]["energy"] == pytest.approx(by_hand.energy, rel=1e-6)
    with pytest.raises(pm.InputError, match="brings its own"):
        pm.solve(problem, bumps())


def scaled(factor):
    def energy(gradient, p):
        return factor * (ufl.inner(gradient, gradient) + 1e-30) ** (p / 2) / p

    return energy


def solve_stored(path, **options):
    samples = [pm.Points([[0.1, 0.2], [0.3, 0.1]]), pm.Points([[0.9, 0.3]]), pm.Formula("y**2")]
    mesh = pm.read_mesh(STORED / "square.msh")
    return pm.solve(mesh, samples, [1, 1, 1.5], tol=1e-7, checkpoint=path, resume=True, **options)


@pytest.mark.parametrize(
    ("name", "options", "energy", "steps"),
    [
        ("snes", {"p": [4, 16], "method": "snes"}, 0.3130279274, 8),
        ("primal-dual-start", {"p": [8, math.inf], "method": "primal-dual"}, 0.3620863384, 3),
    ],
)
def test_a_checkpoint_of_format_1_from_the_middle_of_a_method_resumes(
    tmp_path, name, options, energy, steps
):
    resumed = solve_stored(shutil.copy(STORED / f"{name}.bin", tmp_path), **options)
    assert (resumed.converged, resumed.summary["earlier_iterations"]) == (True, steps)
    assert resumed.energy == pytest.approx(energy, rel=1e-7)


@pytest.mark.parametrize("factor", [2, 3])
def test_a_checkpoint_that_knows_its_energy_only_by_name_lends_no_figures(tmp_path, factor):
    options = {"p": [2, 4], "method": "snes", "gradient_energy": scaled(factor)}
    resumed = solve_stored(shutil.copy(STORED / "own-energy.bin", tmp_path), **options)
    fresh = solve_stored(tmp_path / "fresh", **options)
    energies = [[stage["energy"] for stage in run.summary["stages"]] for run in (resumed, fresh)]
    assert energies[0] == pytest.approx(energies[1], rel=1e-6)


def test_a_checkpoint_tells_closures_of_one_name_apart(tmp_path):
    options = {"p": [2, 4], "method": "snes"}
    solve_stored(tmp_path / "state", **options, gradient_energy=scaled(2))
    assert solve_stored(tmp_path / "state", **options, gradient_energy=scaled(2)).iterations == 0
    with pytest.raises(pm.InputError, match="differs in its energy"):
        solve_stored(tmp_path / "state", **options, gradient_energy=scaled(2.001))


def test_a_checkpoint_of_format_2_resumes_at_its_level(tmp_path):
    stored = STORED.with_name("format2")
    path = shutil.copy(stored / "checkpoint.bin", tmp_path)
    resumed = pm.solve(pm.read_problem(stored / "problem.toml"), checkpoint=path, resume=True)
    exact = (math.hypot(1.6, 0.1) + math.hypot(1.2, 0.2)) / 6
    assert resumed.converged
    assert resumed.continuous_lower_bound <= exact <= resumed.continuous_upper_bound
    assert resumed.summary["earlier_iterations"] >= 2
