"""The linear programs, Sinkhorn, the geometric median and the breakdown point."""

import itertools

import numpy as np
import pytest
from scipy.optimize import minimize

from pdemedian import reference
from pdemedian.samples.kinds import Image, Points
from pdemedian.support.errors import InputError

TRIANGLE = np.array([(0.2, 0.2), (0.8, 0.25), (0.45, 0.8)])
FERMAT_WEBER = 0.3661947957


def clouds(seed, count=3, atoms=4):
    rng = np.random.default_rng(seed)
    return [Points(rng.random((atoms, 2)), rng.random(atoms) + 0.1) for _ in range(count)]


def test_the_geometric_median_of_a_triangle():
    result = reference.geometric_median(TRIANGLE)
    assert result.points[0] == pytest.approx([0.484257, 0.398093], abs=1e-6)
    assert [result.lower_bound, result.dispersion] == pytest.approx([FERMAT_WEBER] * 2, abs=1e-10)


@pytest.mark.parametrize(
    ("points", "weights", "median"),
    [
        (TRIANGLE, [2, 5, 2], (0.8, 0.25)),
        ([(0, 0), (1, 0.1), (-1, 0.1)], None, (0, 0)),  # an angle above 120°
        ([(0, 0), (1, 1), (2, 2), (7, 7), (50, 50)], None, (2, 2)),
        ([(3, 4), (3, 4)], None, (3, 4)),
    ],
)
def test_a_geometric_median_on_a_given_point_is_found_exactly(points, weights, median):
    result = reference.geometric_median(points, weights)
    assert result.converged
    assert result.points[0] == pytest.approx(median, abs=1e-12)


def test_a_geometric_median_beside_a_point_is_found_from_a_start_on_another():
    result = reference.geometric_median([(0, 0), (3, 0), (-1, 0.01), (-1, 0), (-1, -0.01)])
    assert result.converged
    assert result.points[0] == pytest.approx([-1 + 0.01 / np.sqrt(3), 0], abs=1e-10)


@pytest.mark.parametrize("seed", range(6))
def test_the_geometric_median_is_as_good_as_a_direct_search(seed):
    rng = np.random.default_rng(seed)
    points, weights = rng.normal(size=(3 + seed, 2 + seed % 2)), rng.dirichlet(np.ones(3 + seed))
    result = reference.geometric_median(points, weights)
    search = minimize(
        lambda x: weights @ np.linalg.norm(points - x, axis=1),
        weights @ points,
        method="Nelder-Mead",
        options={"xatol": 1e-10, "fatol": 1e-13, "maxiter": 5000},
    )
    assert result.converged
    assert result.lower_bound <= search.fun + 1e-14
    assert result.dispersion == pytest.approx(search.fun, rel=1e-8)


def test_translates_cost_the_fermat_weber_value():
    shape = 0.05 * np.random.default_rng(0).normal(size=(5, 2))
    result = reference.multimarginal_median([Points(shape + centre) for centre in TRIANGLE])
    assert result.converged
    assert [result.lower_bound, result.dispersion] == pytest.approx([FERMAT_WEBER] * 2, abs=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_the_two_programs_agree_once_the_support_holds_a_true_median(seed):
    samples, weights = clouds(seed), [0.4, 0.35, 0.25]
    free = reference.multimarginal_median(samples, weights)
    support = np.vstack([free.points, np.random.default_rng(seed).random((60, 2))])
    fixed = reference.linear_program_median(samples, weights, support=support)
    assert free.converged and fixed.converged
    assert fixed.dispersion == pytest.approx(free.dispersion, rel=1e-7)
    assert reference.linear_program_median(samples, weights).dispersion > free.dispersion


def test_the_linear_program_returns_a_heavy_image():
    pixels = np.random.default_rng(0).random((3, 4, 5))
    result = reference.linear_program_median([Image(values) for values in pixels], [1, 3, 1])
    expected = pixels[1][::-1].T.ravel() / pixels[1].sum()
    np.testing.assert_allclose(result.masses, expected, atol=1e-9)


@pytest.mark.parametrize(
    ("solver", "limit"),
    [
        (reference.linear_program_median, "500,000"),
        (reference.multimarginal_median, "200,000"),
        (reference.sinkhorn_median, "30,000,000"),
    ],
)
def test_a_large_grid_is_refused_with_the_limit(solver, limit):
    with pytest.raises(InputError, match=f"limit is {limit}"):
        solver([Image(np.ones((128, 128)))] * 3)


def test_sinkhorn_brackets_the_linear_program_ever_more_tightly():
    samples, weights = clouds(1), [0.45, 0.35, 0.2]
    support = np.random.default_rng(0).random((80, 2))
    optimum = reference.linear_program_median(samples, weights, support=support).dispersion
    widths = []
    for blur in (0.1, 0.01, 0.0005):  # at the last, exp(−distance / blur) underflows
        result = reference.sinkhorn_median(samples, weights, support=support, blur=blur)
        assert result.converged
        assert result.lower_bound <= optimum <= result.dispersion
        widths.append(result.dispersion - result.lower_bound)
    assert widths == sorted(widths, reverse=True)
    assert widths[-1] < 0.01 * optimum


def test_sinkhorn_says_when_it_stopped_early():
    assert not reference.sinkhorn_median(clouds(1), max_iterations=2).converged


def test_the_barycenter_of_translates_is_the_translate_by_their_mean():
    shape, weights = np.array([[0.0, 0], [2, 1]]), np.array([0.5, 0.25, 0.25])
    shifts = np.array([[0, 0], [4, 0], [0, 8]])
    support = np.indices((8, 10)).reshape(2, -1).T
    samples = [Points(shape + shift) for shift in shifts]
    result = reference.sinkhorn_barycenter(samples, weights, support=support, blur=0.2)
    variance = weights @ np.sum((shifts - [1, 2]) ** 2, axis=1)
    assert result.points[result.masses > 0.499].tolist() == [[1, 2], [3, 3]]
    assert [result.lower_bound, result.dispersion] == pytest.approx([variance] * 2, rel=1e-3)


@pytest.mark.parametrize("seed", range(8))
def test_the_breakdown_point_matches_a_search_of_all_subsets(seed):
    weights = np.random.default_rng(seed).integers(1, 30, 1 + seed)
    sums = np.array(list(itertools.product((0, 1), repeat=len(weights)))) @ weights
    least = sums[2 * sums >= weights.sum()].min() / weights.sum()
    assert reference.breakdown_point(weights) == pytest.approx(least, abs=1e-14)


def test_the_breakdown_point_of_many_weights():
    assert reference.breakdown_point(np.ones(1000)) == 0.5
    assert reference.breakdown_point(np.ones(1001)) == 501 / 1001
    assert reference.breakdown_point([2] * 39 + [3]) == pytest.approx(41 / 81)
    with pytest.raises(InputError, match="at most 40"):
        reference.breakdown_point(np.arange(1, 42))
