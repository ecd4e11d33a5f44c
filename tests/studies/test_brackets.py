"""Studies with the mixed element, the continuous bracket, an accuracy and a cost."""

import json
import shutil
from pathlib import Path

from mpi4py import MPI  # noqa: F401 (it loads the library that DOLFINx needs)

import dolfinx
import numpy as np
import pytest

import pdemedian as pm
from pdemedian.cli.main import main
from pdemedian.results.measures import cell_volumes

ENDS = [pm.Points([[0.2, 0.3]]), pm.Points([[0.8, 0.7]])]


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    monkeypatch.setattr("pdemedian.studies.api.draw_safely", lambda *_: None)


def record_of(folder):
    return json.loads((folder / "study.json").read_text())


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("points/*/summary.json")}


def holds(row, exact):
    return row["continuous_lower_bound"] <= exact <= row["continuous_upper_bound"]


def test_the_bracket_is_of_second_order_and_the_flows_of_first(tmp_path, capsys):
    (tmp_path / "disks.toml").write_text('case = "disks"\n[mesh]\nrefine = 1')
    words = ["study", str(tmp_path / "disks.toml"), "-o", str(tmp_path), "--tol", "1e-5"]
    assert main([*words, "--size", "0.25", "0.125", "0.0625", "--certify", "--no-plot"]) == 0
    rows, (series,) = (record_of(tmp_path)[key] for key in ("rows", "series"))
    assert all(holds(row, 1 / 15) for row in rows)
    assert rows[-1]["refine"] == 1
    assert rows[-1]["nodes"] > 32**2
    assert series["orders"]["continuous_width"]["order"] == pytest.approx(2, abs=0.25)
    assert series["orders"]["flow_relative_error"]["order"] == pytest.approx(1, abs=0.25)
    assert rows[-1]["flow_relative_error"] == pytest.approx(15 * rows[-1]["flow_error"], rel=0.01)
    assert rows[-1]["median_l1_error"] < 1e-3
    assert "the continuous bracket holds the true least dispersion" in capsys.readouterr().out
    lines = (tmp_path / "study.tex").read_text().splitlines()
    assert len({line.count("&") for line in lines if line.startswith("$")}) == 1


def test_the_medians_are_compared_cell_by_cell_across_meshes(tmp_path):
    def interval(comm, size):
        return dolfinx.mesh.create_unit_interval(comm, round(1 / size))

    # The median is the first sample's cell means: 2x on 4 cells and on 8 differ by ±1/8.
    samples = [pm.Formula("x"), pm.Formula("1")]
    study = pm.study(
        interval, samples, [3, 1], folder=tmp_path, size=[1 / 4, 1 / 8], element="mixed"
    )
    assert study.rows[0]["median_l1_error"] == pytest.approx(1 / 8, rel=1e-4)
    # W1 is 1/128. The element's bound has the flow's root mean square in place of its mean.
    assert study.rows[0]["median_w1_error"] == pytest.approx(2 / np.sqrt(3) / 128, rel=2e-3)
    assert study.rows[0]["continuous_width"] is None


def test_a_point_is_finished_only_with_the_element_and_the_bracket_asked_for(tmp_path):
    def solved_again(**options):
        before = stamps(tmp_path)
        sweep = {"size": 0.25, "p": [4, 8], "reference": 1 / 15, "tol": 1e-4, "resume": True}
        rows = pm.study(pm.case("disks"), folder=tmp_path, **sweep, **options).rows
        changed = [stamp != before.get(path) for path, stamp in stamps(tmp_path).items()]
        return sum(changed), rows[0]["element"]

    assert solved_again() == (2, "lagrange")
    assert solved_again(element="mixed") == (2, "mixed")
    assert solved_again(certify=True) == (2, "mixed")
    assert solved_again(element="mixed") == (0, "mixed")
    assert solved_again() == (2, "lagrange")


def test_a_study_of_the_first_release_is_merged_with_new_points(tmp_path):
    stored = Path(__file__).parents[1] / "stored" / "format1"
    folder = shutil.copytree(stored / "study", tmp_path / "study")
    before, old = stamps(folder), record_of(folder)["rows"]
    problem = pm.read_problem(stored / "problem.toml")
    rows = pm.study(problem, folder=folder, p=[4, 8, 16], resume=True).rows
    assert before.items() < stamps(folder).items()
    for row, was in zip(rows[:2], old, strict=True):
        assert list(row)[: len(was)] == list(was)
        assert row["median_w1_error"] == pytest.approx(was.pop("median_w1_error"), rel=2e-3)
        assert all(row[key] == pytest.approx(value) for key, value in was.items())


def test_each_accuracy_is_reached_and_the_nodes_are_fitted(tmp_path, monkeypatch):
    monkeypatch.undo()
    (tmp_path / "disks.toml").write_text('case = "disks"')
    sweep = ["--accuracy", "0.04", "0.015"]
    assert main(["study", str(tmp_path / "disks.toml"), "-o", str(tmp_path), *sweep]) == 0
    rows, (series,) = (record_of(tmp_path)[key] for key in ("rows", "series"))
    assert all(holds(row, 1 / 15) and row["continuous_gap"] <= row["accuracy"] for row in rows)
    assert rows[0]["nodes"] < 1000  # the case's own size gives 4,889
    assert series["orders"]["nodes"]["order"] == pytest.approx(-1, abs=0.4)
    assert "seconds" in series["orders"]
    assert max(row["median_l1_error"] for row in rows) < 0.02
    assert (tmp_path / "convergence.png").is_file()


def test_an_accuracy_that_met_max_nodes_is_tried_again_with_more(tmp_path):
    def study(**options):
        return pm.study("square", ENDS, folder=tmp_path, size=0.25, **options)

    assert study(accuracy=0.05, max_nodes=31).rows[0]["mark"] == "not converged"
    assert not study(accuracy=0.05, resume=True, callback=lambda step: step.nodes > 31).complete
    (row,) = study(accuracy=0.05, resume=True).rows
    assert row["converged"]
    assert holds(row, np.hypot(0.6, 0.4) / 2)
    saved = pm.load(next((tmp_path / "points").iterdir()))
    assert saved.cell_density @ cell_volumes(saved) == pytest.approx(1)
    study(overwrite=True)
    assert [path.name for path in (tmp_path / "points").iterdir()] == ["size0.25_pinf_eps0.0"]


def test_the_cost_is_part_of_a_points_identity(tmp_path):
    options = {"folder": tmp_path, "size": 0.25, "certify": True, "tol": 1e-4, "resume": True}
    (row,) = pm.study("square", ENDS, cost=[[3, 0], [0, 1]], **options).rows
    assert holds(row, np.hypot(1.8, 0.4) / 2)
    assert not holds(row, np.hypot(0.6, 0.4) / 2)
    for other in (None, 3, [[1, 0], [0, 3]]):
        with pytest.raises(pm.InputError, match="another problem"):
            pm.study("square", ENDS, cost=other, **options)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"accuracy": 0.1, "size": [0.2, 0.1]}, "one first mesh"),
        ({"accuracy": []}, "empty"),
        ({"accuracy": [0.1, 2]}, "below 1"),
        ({"accuracy": [0.1, 0]}, "positive"),
        ({"max_nodes": 100}, "give one"),
        ({"cost": 2}, "would change the case"),
    ],
)
def test_what_cannot_be_swept_is_refused(tmp_path, options, cause):
    with pytest.raises(pm.InputError, match=cause):
        pm.study(pm.case("disks"), folder=tmp_path, **options)
