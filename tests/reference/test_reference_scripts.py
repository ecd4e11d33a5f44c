"""The scripts, at a tiny size."""

import importlib
from pathlib import Path

import numpy as np
import PIL.Image
import pytest


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "run_scripts")
    return lambda name, *words: importlib.import_module(name).main([str(word) for word in words])


def test_every_figure_shows_its_median(script, tmp_path):
    sizes = ["--resolution", 24, "--sinkhorn-resolution", 12, "--dpi", 40]
    script("paper_figures", "-o", tmp_path, *sizes)
    for name in ("histograms", "barycenter", "medians", "selections", "flows"):
        with PIL.Image.open(tmp_path / f"{name}.png") as picture:
            red, _, blue = np.asarray(picture.convert("RGB"), dtype=int).T
        assert np.count_nonzero(blue - red > 80) > 20, name


def test_the_median_holds_until_half_the_samples_have_moved(script, tmp_path):
    script("robustness", "-o", tmp_path, "--samples", 5, "--dpi", 40)
    table = np.loadtxt(tmp_path / "robustness.csv", delimiter=",", skiprows=1)
    shift, share, median, barycenter = table.T
    assert barycenter == pytest.approx(share * shift)
    assert np.all(median[share < 0.5] < 24)
    assert np.all(median[share > 0.5] > shift[share > 0.5] - 24)


def test_the_benchmark_compares_the_same_iteration(script, capsys):
    script("benchmark_grid", "--resolutions", 16)  # exits if the variants' residuals differ
    rows = [line.split("|") for line in capsys.readouterr().out.splitlines() if "| 16² |" in line]
    assert [float(row[4]) <= 1e-3 for row in rows] == [True, True]
