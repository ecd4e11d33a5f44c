"""`pdemedian distance` against exact transport, and its files."""

import csv
import signal
from pathlib import Path

import numpy as np
import ot
import pytest
from running import pdemedian, succeeded, summary_of

import pdemedian as pm
from pdemedian.cli.main import main
from pdemedian.cli.supervisor import Supervisor

CLOUDS = np.random.default_rng(1).random((3, 4, 2)) + np.array([[[0, 0]], [[1, 0]], [[0, 1]]])
FILES = ["a.csv", "b.csv", "c.csv"]
QUICK = ["distance", *FILES[:2], "--size", "0.3", "--no-plot"]


@pytest.fixture(autouse=True)
def _clouds(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, cloud in zip(FILES, CLOUDS, strict=True):
        np.savetxt(name, cloud, delimiter=",", header="x,y", comments="")


def check_against_pot(accuracy):
    summary = summary_of("out")
    header, *rows = csv.reader(Path("out/distances.csv").read_text().splitlines())
    assert header[1:] == [row[0] for row in rows] == summary["names"]
    matrix = np.array([row[1:] for row in rows], dtype=float)
    assert np.array_equal(matrix, matrix.T) and not matrix.diagonal().any()
    assert np.array_equal(matrix, pm.load("out").distances)
    for pair in summary["pairs"]:
        i, j = pair["samples"]
        exact = ot.emd2([], [], ot.dist(CLOUDS[i], CLOUDS[j], "euclidean"))
        lower, upper = pair["continuous_lower_bound"], pair["continuous_upper_bound"]
        assert lower <= exact <= upper and lower <= matrix[i, j] <= upper
        assert pair["guaranteed"] and upper - lower <= accuracy * upper
    return summary


@pytest.mark.parametrize(("on", "solver"), [("auto", "pot"), ("grid", "grid"), ("mesh", "mesh")])
def test_it_brackets_exact_transport(capsys, on, solver):
    assert main(["distance", *FILES, "--accuracy", "0.06", "--on", on]) == 0
    assert [pair["solver"] for pair in check_against_pot(0.06)["pairs"]] == [solver] * 3
    report = capsys.readouterr().out
    assert main(["info", "out"]) == 0
    assert "a.csv to c.csv: in [" in report and report.startswith(capsys.readouterr().out)
    assert main(["plot", "out", "-o", "again.png"]) == 0
    assert Path("again.png").read_bytes() == Path("out/median.png").read_bytes()


@pytest.mark.parametrize(("on", "count"), [("grid", 3), ("mesh", 2)])
def test_on_two_ranks(on, count):
    options = ("--accuracy", 0.06, "--on", on, "--no-plot")
    succeeded(pdemedian("distance", *FILES[:count], *options, ranks=2))
    assert check_against_pot(0.06)["ranks"] == 2


def test_a_size_asks_for_one_mesh_and_claims_no_more(capsys):
    assert main(QUICK) == 0
    summary = summary_of("out")
    assert (summary["accuracy"], summary["pairs"][0]["continuous_upper_bound"]) == (None, "inf")
    assert "W1 on this mesh" in capsys.readouterr().out


def test_a_problem_file_brings_its_cost_but_not_its_weights_or_p():
    Path("problem.toml").write_text(
        'samples = [{ formula = "x < 0.25", weight = 0 }, { formula = "x > 0.75" }]\n'
        '[mesh]\nshape = "square"\n[cost]\nmatrix = [[2, 0], [0, 1]]\n[solver]\np = 4'
    )
    assert main(["distance", "problem.toml", "--no-plot"]) == 0
    assert pm.load("out").distances[0, 1] == pytest.approx(1.5, rel=1e-2)
    assert summary_of("out")["accuracy"] == 1e-2


def test_a_sample_is_at_no_distance_from_its_copy():
    Path("copy.csv").write_text(Path("a.csv").read_text())
    assert main(["distance", "a.csv", "copy.csv", "--no-plot"]) == 0
    assert pm.load("out").distances[0, 1] == pytest.approx(0, abs=1e-9)


def test_too_few_nodes_are_not_converged(capsys):
    assert main(["distance", *FILES[:2], "--max-nodes", "10", "--accuracy", "1e-3"]) == 1
    assert "NOT CONVERGED (1 of 1 pairs)" in capsys.readouterr().out
    assert not summary_of("out")["converged"]


@pytest.mark.parametrize("on", ["auto", "grid", "mesh"])
def test_a_signal_leaves_the_unfinished_pairs_empty(monkeypatch, capsys, on):
    def signalled(supervisor, step):
        signal.raise_signal(signal.SIGUSR1)
        return bool(supervisor.reason)

    monkeypatch.setattr(Supervisor, "__call__", signalled)
    assert main(["distance", *FILES, "--on", on]) == 1
    assert "stopped the run before 3 of the pairs" in capsys.readouterr().out
    assert Path("out/distances.csv").read_text().splitlines()[1] == "a.csv,0.0,,"


def test_only_its_own_table_is_replaced():
    assert [main(QUICK), main(QUICK), main([*QUICK, "--overwrite"])] == [0, 2, 0]
    Path("out/distances.csv").write_text("mine")
    assert main([*QUICK, "--overwrite"]) == 2
    assert Path("out/distances.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("words", "message"), [(FILES[:1], "two samples"), ([*FILES, "--weights", "1"], "for a median")]
)
def test_refusals(capsys, words, message):
    assert main(["distance", *words]) == 2
    assert message in capsys.readouterr().err
    assert not Path("out").exists()
