import numpy as np
import pytest

from pdemedian.grid.box import Grid
from pdemedian.grid.masses import Sampler, SimplexDensity
from pdemedian.reference import grid_median
from pdemedian.samples.kinds import Image, Points
from pdemedian.support.errors import InputError, InputWarning

SQUARE = (0, 0, 1, 1)


def on_grid(sample, shape, box=SQUARE, inside=None):
    masses, outside = Sampler(Grid.over(box, shape), inside).masses(sample, "it")
    return masses.reshape(shape), outside


def test_pixels_are_shared_by_overlap_with_the_top_row_at_the_largest_y():
    masses, outside = on_grid(Image(np.array([[6.0, 3, 0], [0, 0, 3]])), (2, 2))
    np.testing.assert_allclose(12 * masses, [[0, 7.5], [3, 1.5]], atol=1e-14)
    assert outside == 0


def test_mass_outside_the_box_is_reported():
    image = Image(np.ones((3, 3)), box=(0.25, 0, 1.25, 1), name="wide")
    with pytest.warns(InputWarning, match="wide: 25%"):
        result = grid_median([image], box=SQUARE, resolution=4)
    assert result.summary["mass_outside"] == pytest.approx([0.25])
    np.testing.assert_allclose(result.density[:, 0], [0, 4 / 3, 4 / 3, 4 / 3])


def test_images_and_formulas_are_restricted_to_the_domain():
    def disk(x):
        return np.hypot(x[0] - 0.5, x[1] - 0.5) < 0.5

    image, outside = on_grid(Image(np.ones((5, 7))), (32, 32), inside=disk)
    formula, _ = on_grid(lambda x: np.where(disk(x), 1, np.nan), (32, 32), inside=disk)
    assert outside == pytest.approx(1 - np.pi / 4, abs=1e-3)
    np.testing.assert_allclose(image, formula, atol=1e-15)


def test_a_formula_is_averaged_over_cells():
    masses, _ = on_grid(lambda x: x[0] ** 2, (4, 2))
    np.testing.assert_allclose(masses.sum(axis=1), np.diff(np.linspace(0, 1, 5) ** 3), atol=1e-4)


@pytest.mark.parametrize("shape", [(7, 5), (4, 6, 5)])
def test_points_keep_their_centre_of_mass(shape):
    rng, d = np.random.default_rng(0), len(shape)
    points, weights = rng.uniform(0.3, 1.7, (20, d)), rng.random(20)
    box = (0,) * d + (2,) * d
    masses, _ = on_grid(Points(points, weights), shape, box)
    centre = masses.ravel() @ Grid.over(box, shape).centres()
    np.testing.assert_allclose(centre, weights @ points / weights.sum())


def test_points_on_the_walls_go_to_the_cells_there():
    masses, _ = on_grid(Points(np.array([[0.0, 1], [1, 0]])), (2, 2))
    np.testing.assert_array_equal(masses, [[0, 0.5], [0.5, 0]])


@pytest.mark.parametrize("d", [2, 3])
def test_a_linear_density_on_a_simplex_keeps_its_centre_of_mass(d):
    corners, values = np.vstack([np.zeros(d), np.eye(d)]), np.eye(d + 1)[[1]]
    box, shape = (0,) * d + (1,) * d, (20,) * d
    masses, _ = on_grid(SimplexDensity(corners, np.arange(d + 1)[None], values), shape, box)
    centre = masses.ravel() @ Grid.over(box, shape).centres()
    np.testing.assert_allclose(centre, (1 + np.eye(d)[0]) / (d + 2), atol=2e-3)


@pytest.mark.parametrize(
    ("pixels", "shape"), [((6, 9), [9, 6]), ((300, 600), [256, 128]), ((3, 4, 5), [5, 4, 3])]
)
def test_images_keep_their_own_resolution_up_to_a_cap(pixels, shape):
    assert grid_median([Image(np.ones(pixels))]).summary["shape"] == shape


@pytest.mark.parametrize(
    ("sample", "cause"),
    [
        (Points(np.array([[0.5, 0.5], [0.5, 1.1]]), lines=np.array([2, 7])), "line 7.*outside"),
        (Points(np.zeros((1, 3))), "3D"),
        (Image(np.ones((2, 2)), box=(2, 2, 3, 3)), "no mass on the grid"),
        (Image(np.ones((2, 2, 2))), "3D"),
        (lambda x: x[0] - 0.5, "negative"),
        (lambda x: x, "one value per point"),
        (np.ones((2, 2)), "not ndarray"),
    ],
)
def test_bad_samples_are_refused_by_cause(sample, cause):
    with pytest.raises(InputError, match=cause):
        on_grid(sample, (4, 4))
