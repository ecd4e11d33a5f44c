"""Medians on the line against a linear program, brute force, and section 4 of the paper."""

import numpy as np
import pytest
from scipy.stats import wasserstein_distance

from pdemedian.reference import Histogram, line_median, linear_program_median
from pdemedian.reference.line.polylines import Polyline, area_between
from pdemedian.samples.kinds import Points
from pdemedian.support.errors import InputError

SEEDS = range(12)
SELECTIONS = ["vertical", "horizontal"]


def random_weights(rng, count):
    """Small whole numbers, so that exact halves, and with them non-unique medians, are common."""
    return np.r_[1, rng.integers(0, 3, count - 1)]


def random_histograms(rng, count):
    samples = []
    for bins in rng.integers(1, 7, count):
        edges = np.sort(rng.choice(np.arange(0, 3, 0.1), bins + 1, replace=False))
        samples.append(Histogram(edges, rng.permutation(np.r_[1, rng.integers(0, 4, bins - 1)])))
    return samples


def distribution(sample):
    return Polyline(sample.edges, np.r_[0, np.cumsum(sample.masses)] / sample.masses.sum())


def median_of(result):
    return Polyline(result.points, result.cumulative)


def densities(lines, x):
    return np.array([np.diff(np.interp(x, *line)) / np.diff(x) for line in lines])


@pytest.mark.parametrize("seed", SEEDS)
def test_every_selection_attains_the_linear_programs_value(seed):
    rng = np.random.default_rng(seed)
    count = rng.integers(1, 7)
    samples = [Points(rng.integers(0, 9, 5) * 0.7, rng.integers(1, 4, 5)) for _ in range(count)]
    weights = random_weights(rng, count)
    optimum = linear_program_median(samples, weights).dispersion
    for selection in SELECTIONS:
        for theta in (0, rng.random(), 1):
            result = line_median(samples, weights, selection=selection, theta=theta)
            atoms = result.points[1:], np.diff(result.cumulative)
            distances = [
                wasserstein_distance(atoms[0], s.coordinates[:, 0], atoms[1], s.weights)
                for s in samples
            ]
            assert result.summary["distances"] == pytest.approx(distances, abs=1e-12)
            assert result.summary["dispersion"] == pytest.approx(optimum, abs=1e-9)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("selection", SELECTIONS)
def test_selections_are_pointwise_medians_between_the_edges_too(seed, selection):
    rng = np.random.default_rng(seed)
    count, theta = rng.integers(2, 40), rng.random()
    samples = random_histograms(rng, count)
    weights = random_weights(rng, count)
    median = median_of(line_median(samples, weights, selection=selection, theta=theta))
    lines, at = [distribution(sample) for sample in samples], rng.uniform(0, 3, 2000)
    if selection == "horizontal":
        lines, median, at = [line.swapped() for line in lines], median.swapped(), at / 3
    values = np.sort(np.repeat([np.interp(at, *line) for line in lines], weights, axis=0), axis=0)
    lower, upper = values[(len(values) - 1) // 2], values[len(values) // 2]
    expected = (1 - theta) * lower + theta * upper
    np.testing.assert_allclose(np.interp(at, *median), expected, atol=1e-12)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("selection", SELECTIONS)
def test_selections_are_lipschitz_in_the_samples(seed, selection):
    rng = np.random.default_rng(seed)
    samples, weights = random_histograms(rng, 4), random_weights(rng, 4)
    changed = [*random_histograms(rng, 1 + seed % 2), *samples[1 + seed % 2 :]]
    options = {"selection": selection, "theta": rng.random()}
    medians = [median_of(line_median(some, weights, **options)) for some in (samples, changed)]
    moved = sum(map(area_between, map(distribution, samples), map(distribution, changed)))
    assert area_between(*medians) <= moved + 1e-12


@pytest.mark.parametrize("seed", SEEDS)
def test_densities_obey_the_papers_bounds(seed):
    rng = np.random.default_rng(seed)
    samples, weights = random_histograms(rng, 4), random_weights(rng, 4)
    x = np.linspace(0, 3, 601)
    given = densities(map(distribution, samples), x)

    def density(selection, theta):
        result = line_median(samples, weights, selection=selection, theta=theta)
        return densities([median_of(result)], x)[0]

    for choice in [("vertical", rng.random()), ("horizontal", 0), ("horizontal", 1)]:
        assert np.all(density(*choice) <= given.max(axis=0) + 1e-9)
        assert np.all(density(*choice) >= given.min(axis=0) - 1e-9)
    between = density("horizontal", rng.random())
    for p in (2, np.inf):
        assert np.linalg.norm(between, p) <= np.linalg.norm(given.max(axis=0), p) + 1e-9


@pytest.mark.parametrize("selection", SELECTIONS)
def test_strips_have_their_known_dispersion(selection):
    samples = [
        Histogram([0, 1], [1]),
        Histogram([0.3, 0.5], [1]),
        Histogram([0.1, 0.2, 0.6, 0.9], [1, 0, 3]),
    ]
    dispersion = line_median(samples, selection=selection).summary["dispersion"]
    assert dispersion == pytest.approx(0.1034722222, abs=1e-10)


def test_two_dirac_masses_are_mixed_vertically_and_moved_horizontally():
    samples = [Points([0.0]), Points([4.0])]
    vertical = line_median(samples, theta=0.25)
    horizontal = line_median(samples, selection="horizontal", theta=0.25)
    assert np.array(median_of(vertical)).tolist() == [[0, 0, 4, 4], [0, 0.25, 0.25, 1]]
    assert np.array(median_of(horizontal)).tolist() == [[1, 1], [0, 1]]


@pytest.mark.parametrize("selection", SELECTIONS)
def test_samples_at_one_point_have_it_as_their_median(selection):
    result = line_median([Points([2.0]), Points([2.0, 2.0])], selection=selection)
    assert np.array(median_of(result)).tolist() == [[2, 2], [0, 1]]
    assert result.summary["dispersion"] == 0


def test_the_barycenter_averages_quantiles():
    result = line_median([Histogram([0, 1], [1]), Histogram([4, 9], [1])], [3, 1])
    assert result.barycenter_points.tolist() == [1, 3]
    assert result.summary["distance_to_barycenter"] == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("sample", "options", "cause"),
    [
        (Points(np.zeros((2, 2))), {}, "one coordinate"),
        (Points([0.0]), {"theta": float("nan")}, "theta"),
        (Points([0.0]), {"selection": "diagonal"}, "selection"),
    ],
)
def test_bad_input_is_refused_by_cause(sample, options, cause):
    with pytest.raises(InputError, match=cause):
        line_median([sample], **options)


@pytest.mark.parametrize(
    ("edges", "masses", "cause"),
    [([0, 1], [1, 1], "need 3 edges"), ([0, 2, 1], [1, 1], "increase"), ([0, 1], [0], "no mass")],
)
def test_a_bad_histogram_is_refused_by_cause(edges, masses, cause):
    with pytest.raises(InputError, match=cause):
        Histogram(edges, masses)
