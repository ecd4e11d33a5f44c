import csv
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from running import pdemedian, succeeded

from pdemedian.cli.main import main
from pdemedian.results.saved import load
from pdemedian.studies import compare

# Three bands across a box away from the origin: the middle one is the median.
BANDS = '[mesh]\nshape = "rectangle"\nbox = [2, 1, 4, 5]\n' + "".join(
    f'[[samples]]\nformula = "exp(-8 * (y - {y})**2)"\n' for y in (1.9, 2.6, 4.1)
)


@pytest.fixture
def words(tmp_path):
    def for_problem(text, *options):
        (tmp_path / "problem.toml").write_text(text)
        return ["compare", str(tmp_path / "problem.toml"), "-o", str(tmp_path / "out"), *options]

    return for_problem


def test_both_solvers_find_the_exact_answer_and_agree(words, tmp_path):
    assert main(words(BANDS, "--resolution", "32", "16", "--tol", "1e-3")) == 0
    coarse, fine = load(tmp_path / "out").summary["levels"]
    for key in ("mesh_dispersion", "grid_dispersion", "mesh_median_on_grid", "grid_median_on_mesh"):
        assert fine[key] == pytest.approx((4.1 - 1.9) / 3, rel=5e-3)
    assert fine["continuous_lower_bound"] < (4.1 - 1.9) / 3 < fine["continuous_upper_bound"]
    assert fine["grid_outside"] == 0
    lattice = load(tmp_path / "out").summary["lattice"]
    assert lattice["continuous_lower_bound"] < (4.1 - 1.9) / 3 < lattice["continuous_upper_bound"]
    assert fine["flow_difference"] < min(0.1, 0.6 * coarse["flow_difference"])
    # All of the last sample's mass crosses y = 3.4 upwards, over a width of 2.
    for flows in map(load(tmp_path / "out").fields.get, ("grid_flows", "mesh_flows_on_grid")):
        assert flows[2, :, 19].mean(axis=0) == pytest.approx([0, 0.5], abs=0.02)
    assert fine["nodes"] > 3 * coarse["nodes"]
    assert fine["distance_between_medians"] < 0.05
    with (tmp_path / "out/compare.csv").open() as stream:
        assert [row["resolution"] for row in csv.DictReader(stream)] == ["16", "32"]
    assert (tmp_path / "out/median.png").is_file()


def test_a_wrong_median_with_the_right_dispersion_is_caught(words, tmp_path, monkeypatch):
    right = compare.grid_median

    def upside_down(*arguments, **options):
        result = right(*arguments, **options)
        return replace(result, fields=result.fields | {"density": np.flip(result.density, 1)})

    monkeypatch.setattr(compare, "grid_median", upside_down)
    assert main(words(BANDS, "--resolution", "24", "--tol", "1e-3", "--no-plot")) == 1
    summary = load(tmp_path / "out").summary
    level = summary["levels"][0]
    assert summary["converged"] and not summary["agree"]
    assert abs(level["difference"]) < 0.01 < level["grid_median_excess"]
    assert level["distance_between_medians"] == pytest.approx(0.8, rel=0.03)


def test_a_wrong_bracket_and_wrong_flows_are_caught(words, tmp_path, monkeypatch, capsys):
    right = compare._judged

    def spoilt(on_grid, on_mesh, certified, measured):
        certified.summary["continuous_lower_bound"] *= 1.2
        certified.summary["continuous_upper_bound"] *= 1.2
        certified.fields["flows"] *= -1
        return right(on_grid, on_mesh, certified, measured)

    monkeypatch.setattr(compare, "_judged", spoilt)
    assert main(words(BANDS, "--resolution", "12", "24", "--tol", "1e-3", "--no-plot")) == 1
    level = load(tmp_path / "out").summary["levels"][-1]
    assert level["grid_outside"] == pytest.approx(-0.19, abs=0.03)
    assert level["flow_difference"] == pytest.approx(2, abs=0.1)
    assert "does not account for it" in capsys.readouterr().out


@pytest.mark.parametrize(("factor", "status"), [(1, 0), (1.3, 1), (0.7, 1)])
def test_two_proved_brackets_must_overlap(words, tmp_path, monkeypatch, capsys, factor, status):
    right = compare.certified_median

    def moved(*arguments):
        result = right(*arguments)
        for end in ("continuous_lower_bound", "continuous_upper_bound"):
            result.summary[end] *= factor
        return result

    monkeypatch.setattr(compare, "certified_median", moved)
    np.save(tmp_path / "left.npy", left := np.repeat([[1.0, 0]], 4, axis=1).repeat(8, axis=0))
    np.save(tmp_path / "right.npy", 1 - left)
    text = 'samples = [{ image = "left.npy" }, { image = "right.npy" }]\n[mesh]\nshape = "square"'
    options = ("--resolution", "16", "--tol", "1e-3", "--agreement", "1", "--no-plot")
    assert main(words(text, *options)) == status
    summary = load(tmp_path / "out").summary
    assert summary["lattice"]["guaranteed"] and summary["levels"][0]["guaranteed"]
    assert summary["disagreement"] < 0.1 and summary["brackets_overlap"] == (factor == 1)
    assert ("APART" in capsys.readouterr().out) == (factor != 1)


def test_both_solvers_pay_the_cost(words, tmp_path):
    text = BANDS + '[cost]\nformula = "10 * y"'
    assert main(words(text, "--resolution", "32", "--tol", "1e-3", "--agreement", "0.03")) == 0
    (level,) = load(tmp_path / "out").summary["levels"]
    exact = 5 * (4.1**2 - 1.9**2) / 3
    assert level["continuous_lower_bound"] < exact < level["continuous_upper_bound"]
    for key in ("mesh_dispersion", "grid_dispersion", "mesh_median_on_grid", "grid_median_on_mesh"):
        assert level[key] == pytest.approx(exact, rel=0.025)
    assert level["flow_difference"] < 0.1


def test_points_that_the_coarser_mesh_misses_are_bracketed_on_the_finer(words, tmp_path):
    angles = np.linspace(0, 6, 20)
    ring = 0.99 * np.column_stack([np.cos(angles), np.sin(angles)])
    samples = "".join(f"[[samples]]\npoints = {points}\n" for points in (ring.tolist(), [[0, 0]]))
    options = ("--resolution", "4", "--tol", "1e-2", "--agreement", "1", "--no-plot")
    assert main(words(f'[mesh]\nshape = "disk"\n{samples}', *options)) == 0
    (level,) = load(tmp_path / "out").summary["levels"]
    assert level["certified_nodes"] == level["nodes"]
    assert level["continuous_lower_bound"] <= 0.495 <= level["continuous_upper_bound"]


def test_solvers_that_did_not_converge_are_not_said_to_agree(words, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(compare, "grid_median", partial(compare.grid_median, max_iterations=3))
    assert main(words(BANDS, "--resolution", "8", "--agreement", "10", "--no-plot")) == 1
    assert not load(tmp_path / "out").summary["agree"]
    assert "NOT CONVERGED: a solver missed" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ('[mesh]\nshape = "lshape"\nsize = 0.3\n[[samples]]\nformula = "1"', [], "not convex"),
        ('[mesh]\nshape = "sphere"\nsize = 0.8\n[[samples]]\nformula = "1"', [], "is a surface"),
        (BANDS, ["--resolution", "8", "0"], "resolution"),
        (BANDS + "[cost]\nmatrix = [[2, 0], [0, 1]]", ["--resolution", "8"], "is a matrix"),
        (BANDS, ["--agreement", "nan"], "agreement"),
    ],
)
def test_what_cannot_be_compared_is_refused(words, capsys, text, options, cause):
    assert main(words(text, *options)) == 2
    assert cause in capsys.readouterr().err


def test_two_ranks_compare_a_disk(words, tmp_path):
    samples = [f'[[samples]]\nformula = "{text}"\n' for text in ("1", "x**2 + y**2 < 0.25")]
    text = '[mesh]\nshape = "disk"\n' + "weight = 2\n".join(samples)
    options = words(text, "--resolution", "32", "--tol", "1e-3", "--agreement", "0.03", "--no-plot")
    run = succeeded(pdemedian(*options, ranks=2))
    summary = load(tmp_path / "out").summary
    assert summary["ranks"] == 2
    assert run.stdout.count("the solvers agree") == 1
    assert summary["levels"][0]["grid_dispersion"] == pytest.approx(1 / 9, rel=0.01)
