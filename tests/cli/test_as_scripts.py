"""A script gets from the public names what a command saves."""

from pathlib import Path

import numpy as np
import pytest

import pdemedian as pm
from pdemedian.cli.main import main

PROBLEM = """
[mesh]
shape = "square"
size = 0.2
[[samples]]
image = "a.npy"
[[samples]]
image = "b.npy"
"""
CORNERS = [pm.Points([[0, 0]]), pm.Points([[3, 4]]), pm.Points([[0, 0]])]


@pytest.fixture
def problem(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", np.tri(6))
    np.save("b.npy", np.tri(6).T)
    Path("problem.toml").write_text(PROBLEM)
    return pm.read_problem("problem.toml")


@pytest.mark.parametrize(
    ("words", "script", "field"),
    [
        ("distance", pm.distances, "distances"),
        ("distance --accuracy 0.2", lambda problem: pm.distances(problem, 0.2), "distances"),
        ("grid", pm.reference.grid_median, "density"),
        ("compare --resolution 8", lambda problem: pm.compare(problem, [8]), "grid_density"),
    ],
)
def test_a_function_returns_what_its_command_saves(problem, words, script, field):
    main([words.split()[0], "problem.toml", *words.split()[1:], "--no-plot"])
    saved, found = pm.load("out"), script(problem)
    assert found.summary.keys() == saved.summary.keys()
    assert found.summary["inputs"] == saved.summary["inputs"]
    np.testing.assert_allclose(found.fields[field], saved.fields[field], rtol=1e-9, atol=1e-12)


def test_the_views_are_those_of_the_command(problem):
    assert main(["solve", "problem.toml"]) == 0
    result = pm.solve(problem)
    result.save("own")
    assert pm.save_views(result, "own", problem) == []
    assert Path("own/median.png").is_file()
    pixels = [np.load(f"{folder}/median_pixels.npy") for folder in ("own", "out")]
    np.testing.assert_allclose(*pixels, atol=1e-12)


def test_distances_bracket_the_true_one_and_know_copies():
    found = pm.distances(CORNERS, 0.05)
    first = found.summary["pairs"][0]
    assert found.summary["converged"] and first["continuous_gap"] <= 0.05
    assert first["continuous_lower_bound"] <= 5 <= first["continuous_upper_bound"]
    assert found.distances[0, 2] == 0


@pytest.mark.parametrize(
    ("options", "accuracy"),
    [
        ({}, 0.01),
        ({"tol": 0.1}, None),
        ({"size": 2}, None),
        ({"accuracy": None}, None),
        ({"size": 2, "accuracy": 0.01}, 0.01),
    ],
)
def test_the_usual_accuracy_gives_way_to_other_options(options, accuracy):
    assert pm.distances(CORNERS[::2], **options).summary["accuracy"] == accuracy


def test_a_problem_takes_no_options_that_it_would_ignore(problem):
    with pytest.raises(pm.InputError, match="size is no option"):
        pm.distances(problem, size=0.1)
    with pytest.raises(pm.InputError, match="brings its own"):
        pm.reference.grid_median(problem, [1, 2])
