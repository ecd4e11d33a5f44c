"""`to_array` against exact integrals, and the median on the input's own pixels."""

import numpy as np
import PIL.Image
import pytest
from known_results import box_mesh, known_result
from numpy.testing import assert_allclose

import pdemedian as pm
from pdemedian.cli.main import main


@pytest.mark.parametrize("shape", [(9,), (1, 1), (7, 12), (11, 4, 6)])
@pytest.mark.parametrize("margins", [None, (-0.3, 0.4), (0.21, -0.13)])
def test_a_linear_density_is_integrated_exactly(shape, margins):
    d = len(shape)
    upper, slope = np.array([2.0, 1.0, 1.5])[:d], np.array([1.0, 3.0, 7.0])[:d]
    points, cells = box_mesh((3, 2, 2)[:d], upper)
    result = known_result(points, cells, density=1 + points @ slope)
    low, high = margins or (0, 0)
    borders = [
        np.linspace(low, side + high, count + 1).clip(0, side)
        for side, count in zip(upper, shape[::-1], strict=True)
    ]
    middles = np.meshgrid(*((at[1:] + at[:-1]) / 2 for at in borders), indexing="ij")
    sizes = np.prod(np.meshgrid(*map(np.diff, borders), indexing="ij"), axis=0)
    found = result.to_array(shape, margins and (*[low] * d, *(upper + high)))
    by_axis = pm.Image(found).by_axis() if d > 1 else found
    assert_allclose(by_axis, sizes * (1 + np.tensordot(slope, middles, 1)), atol=1e-13)


def test_the_cell_density_is_used_where_there_is_one():
    points, cells = np.array([[0.0, 0], [1, 0], [0, 1], [1, 1]]), np.array([[0, 1, 2], [1, 2, 3]])
    result = known_result(points, cells, cell_density=np.array([2.0, 0.0]))
    assert_allclose(result.to_array((2, 2)), [[0.25, 0], [0.5, 0.25]], atol=1e-15)


def test_a_surface_in_the_faces_of_the_box_keeps_its_mass():
    points, cells = box_mesh((2, 2), 1.0)
    both = np.vstack([np.insert(points, 2, z, axis=1) for z in (0, 1)])
    result = known_result(both, np.vstack([cells, cells + len(points)]), density=np.full(18, 0.5))
    assert_allclose(result.to_array((3, 2, 2)).sum(axis=(1, 2)), [0.5, 0, 0.5])


def test_a_grid_result():
    density = np.array([[1.0, 3.0], [0.0, 0.0], [2.0, 2.0]]) / 8
    result = pm.SavedResult({"kind": "grid"}, {"density": density, "box": np.array([0, 0, 3, 2])})
    assert_allclose(8 * result.to_array((2, 3)), [[3, 0, 2], [1, 0, 2]])
    assert_allclose(8 * result.to_array((1, 2), (0.5, 0.5, 4.5, 2)), [[1.75 + 1.5, 1.5]])


@pytest.mark.parametrize(
    ("shape", "box"),
    [((4,), None), ((2, 2, 2), None), ((0, 2), None), ((2.5, 2), None), ((2, 2), (1, 0, 0, 1))],
)
def test_pixels_that_do_not_fit_are_refused(shape, box):
    with pytest.raises(pm.InputError, match=r"shape|box"):
        known_result(*box_mesh((2, 2), 1.0)).to_array(shape, box)


@pytest.fixture
def heavy(tmp_path, monkeypatch):
    """Images a and b. The first fills the upper left quarter, and is the median at weights 3:1."""
    monkeypatch.chdir(tmp_path)
    masses = np.zeros((4, 6))
    masses[:2, :3] = 1
    for name, values in (("a", masses), ("b", masses[::-1, ::-1]), ("wide", np.ones((4, 7)))):
        np.save(f"{name}.npy", values)
        PIL.Image.fromarray(np.uint8(255 * values)).save(f"{name}.png")
    return masses / masses.sum()


def solve(words):
    return main(
        ["solve", *words.split(), *["--weights", "3", "1", "--size", "0.06", "-q", "--overwrite"]]
    )


def test_the_command_writes_the_median_like_its_inputs(heavy, tmp_path):
    def written():
        return {path.suffix for path in tmp_path.glob("out/median_pixels*")}

    assert solve("a.npy b.npy") == 0
    assert written() == {".npy", ".png"}
    masses = np.load("out/median_pixels.npy")
    assert_allclose(masses, pm.load("out").to_array((4, 6)), atol=1e-15)
    assert_allclose(masses, heavy, atol=0.04)

    table = '[[samples]]\nimage = "{}.png"\nbright = true\nbox = [0, 0, 0.75, 0.5]\n'
    text = '[mesh]\nshape = "square"\n' + table.format("a") + table.format("b")
    (tmp_path / "p.toml").write_text(text)
    assert solve("p.toml --no-plot") == 0
    assert written() == {".png"}
    shades = pm.read_image("out/median_pixels.png", bright=True).values
    assert_allclose(shades / shades.sum(), heavy, atol=0.05)

    assert solve("a.npy wide.npy --no-plot") == 0
    assert written() == set()


def test_a_users_file_of_that_name_is_kept(heavy, tmp_path, capsys):
    (mine := tmp_path / "out" / "median_pixels.npy").parent.mkdir()
    mine.write_text("mine")
    assert solve("a.npy b.npy --no-plot") == solve("a.npy b.npy --no-plot") == 0
    assert "not a pdemedian file" in capsys.readouterr().err
    assert mine.read_text() == "mine"
