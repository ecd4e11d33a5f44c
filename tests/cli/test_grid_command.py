import subprocess
import sys

import numpy as np
import PIL.Image
import pytest

from pdemedian.cli.main import main
from pdemedian.results.saved import load

TWO_POINTS = "[[samples]]\npoints = [[0.1, 0.1]]\n[[samples]]\npoints = [[0.4, 0.1]]\n"


@pytest.fixture(autouse=True)
def pictures(tmp_path, monkeypatch):
    """Two pictures, 8 wide and 4 high, each with one black pixel in its top row."""
    monkeypatch.chdir(tmp_path)
    for name, column in (("a.png", 1), ("b$^$.png", 6)):
        pixels = np.full((4, 8), 255, dtype=np.uint8)
        pixels[0, column] = 0
        PIL.Image.fromarray(pixels).save(name)


def grid_of_problem(tmp_path, text, *options):
    (tmp_path / "problem.toml").write_text(text)
    return main(["grid", "problem.toml", "--no-plot", *options])


def test_the_heavier_picture_is_the_median(tmp_path):
    assert main(["grid", "a.png", "b$^$.png", "--weights", "1", "3", "--tol", "1e-6"]) == 0
    result = load("out")
    assert result.box.tolist() == [0, 0, 1, 0.5]
    assert result.density[6, 3] == pytest.approx(64, rel=1e-4)
    assert result.summary["dispersion"] == pytest.approx(5 / 8 / 4, rel=1e-6)
    assert set(result.summary["inputs"]) == {"a.png", "b$^$.png"}
    assert (tmp_path / "out/median.png").is_file()


def test_the_cost_of_a_problem_file_is_paid(tmp_path):
    text = f'[mesh]\nshape = "square"\n[cost]\nformula = "1 + 4 * x"\n{TWO_POINTS}'
    assert grid_of_problem(tmp_path, text, "--resolution", "45") == 0
    assert 2 * load("out").summary["dispersion"] == pytest.approx(0.6, rel=0.03)


def test_an_unfinished_run_is_saved_and_marked(capsys):
    assert main(["grid", "a.png", "b$^$.png", "--max-iterations", "2", "--no-plot"]) == 1
    summary = load("out").summary
    assert summary["converged"] is False
    assert summary["lower_bound"] <= 5 / 16 <= summary["upper_bound"]
    assert "NOT CONVERGED" in capsys.readouterr().out


def test_volumes_of_different_sizes_share_one_grid(tmp_path):
    bottom, top = np.zeros((4, 4, 4)), np.zeros((8, 8, 8))
    bottom[0], top[6:] = 1, 1
    np.save("bottom.npy", bottom)
    np.save("top.npy", top)
    assert main(["grid", "bottom.npy", "top.npy"]) == 0
    summary = load("out").summary
    assert summary["shape"] == [8, 8, 8]
    assert summary["dispersion"] == pytest.approx(0.75 / 2, rel=1e-3)
    assert (tmp_path / "out/median.png").is_file()


def test_concentric_disks_in_a_disk(tmp_path):
    samples = [f'[[samples]]\nformula = "x**2 + y**2 < {r}**2"\n' for r in (0.5, 1.2)]
    text = '[mesh]\nshape = "disk"\nradius = 2\n' + "".join(samples) + '[[samples]]\nformula = "1"'
    assert grid_of_problem(tmp_path, text, "--resolution", "64") == 0
    assert load("out").summary["dispersion"] == pytest.approx((2 - 0.5) * 2 / 9, rel=3e-3)


def test_a_convex_polygon_is_solved_on_its_box(tmp_path, capsys):
    mesh = '[mesh]\nshape = "polygon"\nvertices = [[0, 0], [1, 0], [0, 1]]\nsize = 0.3\n'
    text = f"{mesh}{TWO_POINTS}[solver]\np = 4\n"
    assert grid_of_problem(tmp_path, text, "--resolution", "25") == 0
    assert load("out").summary["dispersion"] == pytest.approx(0.15, rel=1e-3)
    assert "[solver] (p) is not used" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("mesh", "cause"),
    [
        ('shape = "lshape"\nsize = 0.3', "not convex"),
        ('shape = "sphere"\nsize = 0.8', "is a surface"),
        ('shape = "interval"', "pdemedian line"),
        ('shape = "disk"\nradius = 0.41', "outside the domain"),
    ],
)
def test_what_the_grid_cannot_represent_is_refused(tmp_path, capsys, mesh, cause):
    assert grid_of_problem(tmp_path, f"[mesh]\n{mesh}\n{TWO_POINTS}", "--resolution", "8") == 2
    assert cause in capsys.readouterr().err


def test_the_reference_solvers_need_neither_dolfinx_nor_mpi(tmp_path):
    (tmp_path / "table.csv").write_text("name,a,b\nA,1,0\nB,0,1\n")
    program = """
import sys
sys.modules.update(dict.fromkeys(["dolfinx", "mpi4py", "petsc4py", "ufl", "basix"]))
from pdemedian import reference
from pdemedian.cli.main import main
assert main(["grid", "a.png", "b$^$.png", "-o", "grid"]) == 0
assert main(["line", "table.csv", "-o", "line"]) == 0
assert not [name for name in sys.modules if name == "ot" or name.startswith("pdemedian.fem")]
from pdemedian.samples.kinds import Points
assert reference.linear_program_median([Points([0.0]), Points([1.0])]).dispersion == 0.5
"""
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert (tmp_path / "grid/median.png").is_file() and (tmp_path / "line/median.png").is_file()
