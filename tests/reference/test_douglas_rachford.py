"""The iteration against dense linear algebra, and its optimum against a cone solver."""

import functools

import clarabel
import numpy as np
import pytest
from scipy import sparse

from pdemedian.grid.differences import Differences
from pdemedian.grid.douglas_rachford import DouglasRachford
from pdemedian.grid.kernels import simplex_level
from pdemedian.grid.solver import GridOptions, minimise
from pdemedian.reference import grid_median
from pdemedian.samples.kinds import Image, Points
from pdemedian.support import errors

GRIDS = [((6, 5), (0.2, 0.2)), ((4, 7), (3.0, 1.3)), ((3, 4, 3), (0.5, 0.3, 0.4))]
TRIANGLE = [(0.2, 0.2), (0.8, 0.25), (0.45, 0.8)]


def dense_gradient(shape, spacing):
    """(d n, n): forward differences, zero at the far wall."""
    blocks = []
    for axis, (count, width) in enumerate(zip(shape, spacing, strict=True)):
        along = (np.eye(count, k=1) - np.eye(count)) / width
        along[-1] = 0
        factors = [along if other == axis else np.eye(n) for other, n in enumerate(shape)]
        blocks.append(functools.reduce(np.kron, factors))
    return np.vstack(blocks)


def random_masses(count, shape, seed=0):
    masses = np.random.default_rng(seed).random((count, np.prod(shape))) ** 6
    masses[masses < 0.01] = 0
    return masses / masses.sum(axis=1, keepdims=True)


def as_images(masses, shape, spacing):
    box = (*np.zeros(len(shape)), *np.multiply(shape, spacing))
    return [Image(np.flip(row.reshape(shape).T, axis=-2), box) for row in masses]


def onto_simplex_by_sorting(values):
    ordered = np.sort(values)[::-1]
    levels = (np.cumsum(ordered) - 1) / np.arange(1, len(values) + 1)
    return np.maximum(values - levels[ordered > levels][-1], 0)


def cone_optimum(masses, weights, shape, spacing, fixed=None, costs=None):
    """Unknowns: ν, then for each sample and cell the pair (|σ|, σ)."""
    count, size = masses.shape
    d = len(shape)
    divergence = np.zeros((size, size, d + 1))
    divergence[..., 1:] = -dense_gradient(shape, spacing).reshape(d, size, size).transpose(2, 1, 0)
    balance = sparse.hstack(
        [
            sparse.vstack([sparse.eye(size)] * count),
            sparse.block_diag([sparse.csr_array(-divergence.reshape(size, -1))] * count),
        ]
    )
    per_cell = np.kron(weights, np.ones(size) if costs is None else costs)
    prices = np.r_[np.zeros(size), np.kron(per_cell, np.eye(d + 1)[0])]
    targets = np.r_[masses.ravel(), np.zeros(len(prices))]
    on_median = clarabel.NonnegativeConeT(size)
    if fixed is not None:
        targets[masses.size : masses.size + size], on_median = -fixed, clarabel.ZeroConeT(size)
    cones = [clarabel.ZeroConeT(masses.size), on_median]
    cones += [clarabel.SecondOrderConeT(d + 1)] * masses.size
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    matrix = sparse.csc_matrix(sparse.vstack([balance, -sparse.eye(len(prices))]))
    no_square = sparse.csc_matrix((len(prices), len(prices)))
    solution = clarabel.DefaultSolver(no_square, prices, matrix, targets, cones, settings).solve()
    assert str(solution.status) == "Solved"
    return solution.obj_val


@pytest.mark.parametrize(("shape", "spacing"), GRIDS)
@pytest.mark.parametrize(("metric", "kappa"), [((1, 1, 1), 1.0), ((0.6, 0.3, 0.1), 0.02)])
def test_projection_is_feasible_and_matches_a_dense_solve(shape, spacing, metric, kappa):
    rng = np.random.default_rng(1)
    grid, masses, metric = Differences(shape, spacing), random_masses(3, shape), np.array(metric)
    # With a vanishing threshold and μ in the simplex, an unrelaxed step is the projection.
    method = DouglasRachford(
        grid, masses, random_masses(1, shape, 2)[0],
        metric=metric * 1.0, thresholds=np.full(3, 1e-100), kappa=kappa,
    )  # fmt: skip
    method.eta[:] = rng.normal(size=method.eta.shape) * (grid.slopes > 0)
    before = np.r_[method.eta.ravel(), method.mu]
    method.iterate(1.0)
    after = np.r_[method.eta.ravel(), method.mu]

    divergence = -min(spacing) * dense_gradient(shape, spacing).T
    constraint = np.hstack([np.kron(np.eye(3), divergence), -np.tile(np.eye(grid.size), (3, 1))])
    root = np.sqrt(np.r_[np.repeat(1 / metric, divergence.shape[1]), np.full(grid.size, kappa)])
    defect = -masses.ravel() - constraint @ before
    nearest = before + root * np.linalg.lstsq(constraint * root, defect, rcond=1e-10)[0]
    np.testing.assert_allclose(constraint @ after, -masses.ravel(), atol=1e-12)
    np.testing.assert_allclose(after, nearest, atol=1e-11)


@pytest.mark.parametrize("relaxation", [None, 1.5])
def test_a_given_step_runs_algorithm_one(relaxation):
    shape, weights, tau, theta = (6, 6), np.array([0.4, 0.35, 0.25]), 0.1, relaxation or 1.0
    masses = random_masses(3, shape)
    gradient = dense_gradient(shape, (1, 1))
    laplacian = -gradient.T @ gradient
    eta, mu = np.zeros((3, 72)), weights @ masses
    for _ in range(15):
        sizes = np.tile(np.hypot(eta[:, :36], eta[:, 36:]), 2)
        sigma = eta * np.maximum(1 - tau * weights[:, None] / np.maximum(sizes, 1e-300), 0)
        nu = onto_simplex_by_sorting(mu)
        sources = -(2 * sigma - eta) @ gradient + masses - 2 * nu + mu
        first = sources @ np.linalg.pinv(-laplacian, rcond=1e-10)
        xi = first - np.linalg.solve(np.eye(36) - laplacian / 3, first.mean(axis=0))
        next_eta = (1 - theta) * eta + theta * (sigma + xi @ gradient.T)
        next_mu = (1 - theta) * mu + theta * (nu + xi.sum(axis=0))
        residual = np.sum((next_eta - eta) ** 2) + np.sum((next_mu - mu) ** 2)
        eta, mu = next_eta, next_mu

    images = as_images(masses, shape, (1, 1))
    result = grid_median(images, weights, step=tau, relaxation=relaxation, max_iterations=15)
    assert result.summary["residual"] == pytest.approx(residual, rel=1e-9)
    np.testing.assert_allclose(result.density.ravel(), onto_simplex_by_sorting(mu), atol=1e-12)


@pytest.mark.parametrize("guess", [-50.0, 0.0, 0.3, 50.0])
def test_simplex_level_matches_sorting_from_any_guess(guess):
    rng = np.random.default_rng(3)
    for scale in (1e-4, 1.0, 30.0):
        values = np.round(rng.normal(size=200), 1) * scale
        projected = np.maximum(values - simplex_level(values, guess), 0)
        np.testing.assert_allclose(projected, onto_simplex_by_sorting(values), atol=1e-13)


@pytest.mark.parametrize(("shape", "spacing"), GRIDS)
def test_every_bracket_holds_the_cone_optimum_and_the_last_is_tight(shape, spacing):
    masses, weights = random_masses(4, shape), np.array([0.4, 0.3, 0.2, 0.1])
    optimum = cone_optimum(masses, weights, shape, spacing)
    images = as_images(masses, shape, spacing)
    result = grid_median(images, weights, tol=1e-6)
    early = [grid_median(images, weights, max_iterations=k).history for k in (1, 2, 5)]
    _, lower, upper, _ = np.vstack([result.history, *early]).T
    assert result.summary["converged"]
    assert result.summary["dispersion"] == pytest.approx(optimum, rel=2e-6)
    assert lower.max() <= optimum * (1 + 1e-7)
    assert upper.min() >= optimum * (1 - 1e-7)


@pytest.mark.parametrize(("shape", "spacing"), GRIDS)
def test_every_bracket_holds_the_cone_optimum_under_a_rough_cost(shape, spacing):
    masses, weights = random_masses(3, shape), np.array([0.4, 0.35, 0.25])
    costs = 10 ** np.random.default_rng(4).uniform(0, 2, masses.shape[1])
    optimum = cone_optimum(masses, weights, shape, spacing, costs=costs)
    cost, *images = as_images([costs, *masses], shape, spacing)
    _, lower, upper, _ = grid_median(images, weights, cost=cost, tol=1e-5).history.T
    assert upper[-1] - lower[-1] < 1e-5 * upper[-1]
    assert lower.max() <= optimum * (1 + 1e-7)
    assert upper.min() >= optimum * (1 - 1e-7)


def test_a_given_median_is_measured_as_by_the_cone_solver():
    shape, spacing = GRIDS[1]
    masses, weights = random_masses(3, shape), np.array([0.5, 0.3, 0.2])
    fixed = random_masses(1, shape, 9)[0]
    run = minimise(Differences(shape, spacing), masses, weights, GridOptions(1e-6), fixed=fixed)
    expected = cone_optimum(masses, weights, shape, spacing, fixed)
    assert [run.certificate.lower, run.certificate.upper] == pytest.approx([expected] * 2, rel=2e-6)


@pytest.mark.parametrize(("shape", "spacing"), GRIDS)
@pytest.mark.parametrize("limit", [7, 2000])
def test_the_stored_fields_prove_the_bounds_in_the_users_units(shape, spacing, limit):
    masses, weights = random_masses(4, shape), np.array([0.4, 0.35, 0.0, 0.25])
    result = grid_median(as_images(masses, shape, spacing), weights, max_iterations=limit)
    gradient, volume, summary = dense_gradient(shape, spacing), np.prod(spacing), result.summary
    flows = np.moveaxis(result.flows, -1, 1).reshape(4, -1)
    potentials = result.potentials.reshape(4, -1)
    slopes = np.linalg.norm((potentials @ gradient.T).reshape(4, len(shape), -1), axis=1)
    lengths = volume * np.linalg.norm(result.flows, axis=-1).reshape(4, -1).sum(axis=1)

    assert summary["converged"] == (limit > 7)
    assert result.density.min() >= 0
    balance = flows @ gradient + result.density.ravel()
    np.testing.assert_allclose(volume * balance, masses, atol=1e-13)
    assert summary["distances"] == pytest.approx(lengths)
    assert summary["upper_bound"] == pytest.approx(weights @ lengths)
    assert slopes.max() <= 1 + 1e-12
    assert (weights @ potentials).max() <= 1e-12
    assert summary["lower_bound"] == pytest.approx(weights @ np.sum(potentials * masses, axis=1))


def test_a_sample_with_more_than_half_the_weight_is_the_median():
    shape, spacing = (9, 8), (0.1, 0.1)
    masses = random_masses(3, shape)
    images = as_images(masses, shape, spacing)
    heavy = grid_median(images, [0.25, 0.55, 0.2], tol=1e-7)
    light = grid_median(images, [0.35, 0.35, 0.3], tol=1e-4)
    assert abs(0.01 * heavy.density.ravel() - masses[1]).sum() < 1e-5
    assert abs(0.01 * light.density.ravel() - masses[1]).sum() > 0.3


@pytest.mark.parametrize("picks", [[0], [0, 0, 0]])
def test_identical_samples_are_their_own_median(picks):
    masses = random_masses(1, (9, 8))
    result = grid_median(as_images(masses[picks], (9, 8), (1, 1)))
    assert result.summary["converged"]
    assert result.summary["dispersion"] < 1e-13
    np.testing.assert_allclose(result.density.ravel(), masses[0], atol=1e-15)


def test_a_sample_of_no_weight_changes_nothing_but_gets_its_distance():
    shape, spacing = GRIDS[0]
    masses = random_masses(2, shape)
    result = grid_median(as_images(masses, shape, spacing), [0, 3], tol=1e-6)
    distance = cone_optimum(masses[:1], np.ones(1), shape, spacing, masses[1])
    assert result.summary["distances"] == pytest.approx([distance, 0], rel=2e-6, abs=1e-13)
    np.testing.assert_allclose(0.04 * result.density.ravel(), masses[1], atol=1e-15)


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e5])
def test_dirac_masses_give_the_fermat_weber_point_in_any_unit_without_tuning(unit):
    samples = [Points(unit * (np.array([point]) + 3)) for point in TRIANGLE]
    result = grid_median(samples, box=unit * np.array([3, 3, 4, 4]), resolution=64)
    masses = result.density / result.density.sum()
    centre = [masses.sum(axis=axis) @ (np.arange(64) + 0.5) / 64 for axis in (1, 0)]
    assert result.summary["iterations"] <= 400
    assert result.summary["dispersion"] == pytest.approx(0.3661947957 * unit, rel=5e-3)
    assert centre == pytest.approx([0.484257, 0.398093], abs=0.02)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"tol": 0}, "tol"),
        ({"tol": float("nan")}, "tol"),
        ({"step": -1.0}, "step"),
        ({"relaxation": 2.0}, "relaxation"),
        ({"max_iterations": 0}, "iteration limit"),
        ({"resolution": 1}, "resolution"),
        ({"resolution": 10**7}, "GB"),
        ({"box": (1, 0, 0, 1)}, "empty"),
        ({"box": (0, 1)}, "2D or 3D"),
    ],
)
def test_bad_options_are_refused_by_name(options, cause):
    with pytest.raises(errors.InputError, match=cause):
        grid_median([Image(np.ones((3, 3)))], **options)
