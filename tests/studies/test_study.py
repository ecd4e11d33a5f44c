"""Sweeps, their tables, and spreading them over ranks and tasks."""

import csv
import json
import math

import dolfinx
import numpy as np
import pytest
from running import pdemedian, succeeded
from small_problems import WEIGHTS, bumps, median_masses, mesh_of, write_bumps

import pdemedian as pm
from pdemedian.cli.main import main

SWEEP = ["--p", "8", "32", "128", "--eps", "1e-2", "1e-4", "--no-plot"]


def record_of(folder):
    return json.loads((folder / "study.json").read_text())


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    folder = tmp_path_factory.mktemp("serial")
    problem = write_bumps(folder, 0.1)
    assert main(["study", str(problem), "-o", str(folder), *SWEEP]) == 0
    return problem, record_of(folder)


def assert_same_table(found, expected, rel):
    for row, other in zip(found["rows"], expected["rows"], strict=True):
        for key in ("p", "eps", "nodes", "mark", "converged"):
            assert row[key] == other[key]
        for key in ("dispersion", "energy", "dispersion_error", "flow_error", "median_l1_error"):
            assert row[key] == pytest.approx(other[key], rel=rel)
        assert row["median_w1_error"] == pytest.approx(other["median_w1_error"], rel=max(rel, 2e-3))


def test_the_order_in_h_against_the_exact_energy(tmp_path):
    def structured(comm, size):
        return dolfinx.mesh.create_unit_square(comm, round(1 / size), round(1 / size))

    case, sizes = pm.case("cosine"), [1 / 8, 1 / 16, 1 / 32, 1 / 64]
    study = pm.study(structured, case.samples, folder=tmp_path, p=2, eps=0.1, size=sizes, tol=1e-10)
    assert (study.reference, study.rows[-1]["mark"]) == ("finest", "reference")
    (series,) = study.series
    limit = series["extrapolated"]["energy"]
    assert limit["order"] == pytest.approx(2, abs=0.03)
    assert abs(limit["value"] - case.energy(2, 0.1)) < min(limit["uncertainty"], 2e-7)
    assert series["orders"]["flow_error"]["order"] == pytest.approx(1, abs=0.15)


def test_a_case_is_measured_against_its_exact_answer(tmp_path):
    study = pm.study(pm.case("disks"), folder=tmp_path, size=[1 / 12, 1 / 24, 1 / 48])
    assert study.converged
    errors = [1 / 15 - row["dispersion"] for row in study.rows]
    assert [row["dispersion_error"] for row in study.rows] == pytest.approx(errors)
    assert study.series[0]["orders"]["dispersion_error"]["order"] == pytest.approx(1.1, abs=0.3)
    flow_errors = [row["flow_error"] for row in study.rows]
    assert study.rows[-1]["median_w1_error"] < 1e-3

    with (tmp_path / "study.csv").open() as stream:
        assert [float(row["flow_error"]) for row in csv.DictReader(stream)] == flow_errors
    lines = (tmp_path / "study.tex").read_text().splitlines()
    assert len({line.count("&") for line in lines if line.startswith("$")}) == 1
    assert (tmp_path / "convergence.png").exists()
    assert (tmp_path / "medians.png").exists()


@pytest.mark.parametrize("name", ["cosine", "disks", "balls"])
def test_a_cases_exact_flows_cost_its_exact_dispersion(name):
    case, x = pm.case(name), np.random.default_rng(0).random((3, 400_000))
    cost = case.weights @ np.linalg.norm(case.flows(x), axis=2).mean(axis=1)
    assert cost == pytest.approx(case.dispersion, rel=0.01)
    # With the right sign, ∫σ_i·∇φ is ∫φ d(ν_i − ν).
    phi = np.sin(2 * x[0] + 1)
    work = (case.flows(x)[0, :, 0] * 2 * np.cos(2 * x[0] + 1)).mean()
    first, median = (np.average(phi, weights=f(x)) for f in (case.samples[0], case.median))
    assert work == pytest.approx(first - median, rel=0.1)


def test_the_errors_against_the_limit_are_those_of_separate_solves(serial):
    row, mesh = serial[1]["rows"][1], mesh_of("square", 0.1)
    point = pm.solve(mesh, bumps(), WEIGHTS, p=row["p"], eps=row["eps"], tol=1e-8)
    limit = pm.solve(mesh, bumps(), WEIGHTS, tol=1e-8)
    assert row["dispersion_error"] == pytest.approx(point.dispersion - limit.dispersion, rel=1e-3)
    medians = [
        pm.Points(saved.points, median_masses(saved)) for saved in (point.gather(), limit.gather())
    ]
    assert row["median_w1_error"] == pytest.approx(pm.distance(mesh, *medians), rel=1e-2)
    assert row["largest_violation"] == pytest.approx(
        row["eps"] * point.density.x.array.max(), rel=1e-2
    )


def test_two_groups_give_the_table_of_a_serial_study(tmp_path, serial):
    succeeded(pdemedian("study", serial[0], "-o", tmp_path, *SWEEP, "--groups", 2, ranks=3))
    assert_same_table(record_of(tmp_path), serial[1], rel=1e-5)
    assert {pm.load(point).summary["ranks"] for point in (tmp_path / "points").iterdir()} == {1, 2}


def test_the_tasks_of_an_array_merge_into_one_table(tmp_path, serial):
    words = ["study", str(serial[0]), "-o", str(tmp_path), *SWEEP]
    for task in range(1, 6):
        assert main([*words, "--task", f"{task}/5"]) == 0
    assert not (tmp_path / "study.json").exists()
    before = {path: path.stat().st_mtime_ns for path in tmp_path.glob("points/*/summary.json")}
    assert len(before) == 7
    assert main([*words, "--resume"]) == 0
    assert {path: path.stat().st_mtime_ns for path in before} == before
    assert_same_table(record_of(tmp_path), serial[1], rel=1e-2)


def test_an_interrupted_study_goes_on_where_it_stopped(tmp_path, serial):
    def study(callback, **options):
        sweep = {"p": [8, 32, 128], "eps": [1e-2, 1e-4], "size": 0.1, "folder": tmp_path}
        return pm.study("square", bumps(), WEIGHTS, **sweep, callback=callback, **options)

    stopped = study(
        lambda step: (
            (step.p, step.eps, step.method, step.iteration) == (128, 1e-2, "primal-dual", 2)
        )
    )
    assert not (stopped.complete or stopped.converged)
    with pytest.raises(pm.InputError, match="holds an earlier study"):
        study(None)
    steps = []
    assert study(steps.append, resume=True).converged
    assert (steps[0].p, steps[0].eps, steps[0].iteration) == (128, 1e-2, 3)
    assert_same_table(record_of(tmp_path), serial[1], rel=1e-6)
    with pytest.raises(pm.InputError, match="belongs to another problem"):
        pm.study(
            "square", bumps()[::-1], WEIGHTS, p=8, eps=1e-2, size=0.1, folder=tmp_path, resume=True
        )


def test_points_that_did_not_converge_are_marked_and_kept_out_of_the_fit(tmp_path):
    study = pm.study(
        mesh_of("square", 0.1), bumps(), folder=tmp_path, p=[2, 3, 4, 1e4], eps=0.1, reference=0.3,
        method="splitting", max_iterations=200,
    )  # fmt: skip
    assert study.complete
    assert not study.converged
    assert [row["mark"] for row in study.rows] == ["", "", "", "not converged"]
    assert len(study.series[0]["orders"]["dispersion_error"]["local_orders"]) == 2


def test_errors_below_the_tolerance_are_marked_and_kept_out_of_the_fit(tmp_path):
    study = pm.study(
        "square", bumps(), size=0.1, folder=tmp_path, p=[4, 8, 1e6], eps_times_p=0.5, tol=1e-4
    )
    assert [row["eps"] for row in study.rows] == [0.125, 0.0625, 5e-7]
    assert [row["mark"] for row in study.rows] == ["", "", "below tolerance"]
    assert len(study.series[0]["orders"]["dispersion_error"]["local_orders"]) == 1


def test_a_path_takes_the_lists_side_by_side(tmp_path):
    study = pm.study("disk", bumps(), folder=tmp_path, size=[0.4, 0.2], p=[4, math.inf], path=True)
    assert [(row["size"], row["p"], row["eps"]) for row in study.rows] == [
        (0.4, 4, 0.025),
        (0.2, math.inf, 0),
    ]
    assert np.isfinite(study.rows[0]["median_w1_error"])
