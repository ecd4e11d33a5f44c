"""What must not change the answer, and problems whose answer is trivial."""

import math

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from small_problems import WEIGHTS, assert_certificate_holds, bumps, median_masses, mesh_of

import pdemedian as pm

METHODS = ["primal-dual", "splitting"]


def square():
    return mesh_of("square", 0.1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("p", [4, math.inf])
def test_identical_samples_are_their_own_median(method, count, p):
    result = pm.solve(square(), bumps()[:1] * count, p=p, eps=0, tol=1e-8, method=method)
    saved = result.gather()
    assert result.converged
    assert result.dispersion < 1e-13
    assert median_masses(saved) == pytest.approx(saved.sample_masses[0], abs=1e-14)
    assert_certificate_holds(saved)


@pytest.mark.parametrize("method", [*METHODS, "snes"])
def test_one_sample_is_smoothed_by_eps(method):
    # For p = 2 the system is −Δu + u/ε = 1 + a cos πx, and ν = u/ε damps the wave.
    sample, eps = pm.Formula("1 + 0.8 * cos(pi * x)"), 0.1
    saved = pm.solve(
        mesh_of("square", 1 / 32), [sample], p=2, eps=eps, tol=1e-9, method=method
    ).gather()
    exact = 1 + 0.8 * np.cos(math.pi * saved.points[:, 0]) / (1 + eps * math.pi**2)
    assert saved.density == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize("size", [1e-3, 1e-6, 1e-9])
def test_samples_that_are_nearly_identical(size):
    samples = [pm.Formula(f"1 + {k * size!r} * cos(pi * x)") for k in (-1, 0, 1)]
    result = pm.solve(mesh_of("square", 1 / 16), samples, tol=1e-6)
    assert result.converged
    assert result.dispersion == pytest.approx(4 / 3 * size / math.pi**2, rel=1e-3, abs=2e-12)


@pytest.mark.parametrize("position", [0, 3])
@pytest.mark.parametrize("weight", [0, 1e-12])
def test_a_weightless_sample_changes_nothing_and_gets_its_distance(position, weight):
    outlier = pm.Points([[0.05, 0.95]])
    samples, weights = bumps(), list(WEIGHTS)
    samples.insert(position, outlier)
    weights.insert(position, weight)
    result = pm.solve(square(), samples, weights, tol=1e-7)
    without = pm.solve(square(), bumps(), WEIGHTS, tol=1e-7)
    assert result.converged
    assert result.dispersion == pytest.approx(without.dispersion, rel=1e-7)
    saved = result.gather()
    apart = pm.distance(square(), pm.Points(saved.points, median_masses(saved)), outlier, tol=1e-7)
    assert result.distances[position] == pytest.approx(apart, rel=1e-5)
    assert result.summary["distance_lower_bounds"][position] == pytest.approx(apart, rel=1e-3)
    assert_certificate_holds(saved)


@pytest.mark.parametrize(("scale", "shift"), [(1e-7, 0.0), (3000.0, 5e6), (1.0, -40.0)])
@pytest.mark.parametrize(
    ("method", "p"), [("primal-dual", math.inf), ("splitting", 8), ("snes", 4)]
)
def test_scaling_and_shifting_the_domain_scales_and_shifts_the_result(scale, shift, method, p):
    def solved(scale, shift):
        mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 8, 8)
        mesh.geometry.x[:, :2] = shift + scale * mesh.geometry.x[:, :2]
        samples = [
            lambda x: bumps()[0]((x - shift) / scale),
            pm.Points(shift + scale * np.array([[0.8, 0.3], [1.0, 0.5]]), [2, 1]),
            pm.Image([[0, 3, 1], [0, 0, 0]]),
        ]
        return pm.solve(mesh, samples, WEIGHTS, p=p, tol=1e-6, method=method).gather()

    unit, moved = solved(1.0, 0.0), solved(scale, shift)
    for key in ("dispersion", "lower_bound", "upper_bound"):
        assert moved.summary[key] == pytest.approx(scale * unit.summary[key], rel=1e-8)
    assert moved.summary["energy"] == pytest.approx(unit.summary["energy"], rel=1e-8)
    assert moved.density * scale**2 == pytest.approx(unit.density, abs=1e-4)
    assert moved.flows * scale == pytest.approx(unit.flows, abs=1e-4)
    assert moved.potentials / scale == pytest.approx(unit.potentials, abs=1e-4)


def test_length_scale_one_gives_the_papers_functional():
    # On (0, L) the cosine case has σ = (a/π) sin(πx/L) and ν = 1/L.
    length, eps = 5.0, 0.2
    mesh = dolfinx.mesh.create_interval(MPI.COMM_WORLD, 400, [0, length])
    samples = [pm.Formula(f"1 {sign} 0.8 * cos(pi * x / {length})") for sign in "+-"]
    result = pm.solve(mesh, samples, p=4, eps=eps, tol=1e-9, length_scale=1)
    exact = length * pm.case("cosine").energy(4, 0) + eps / (2 * length)
    assert result.energy == pytest.approx(exact, rel=1e-4)


def test_the_potentials_follow_the_papers_normalisation():
    saved = pm.solve(square(), bumps(), WEIGHTS, tol=1e-8).gather()
    masses = median_masses(saved) / saved.density
    assert saved.potentials[:-1] @ masses == pytest.approx(0, abs=1e-12)
    assert (WEIGHTS @ saved.potentials).max() == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("seed", range(12))
def test_random_problems_keep_the_invariants(seed):
    random = np.random.default_rng(seed)
    count = random.integers(2, 7)
    samples = [
        pm.Points(random.random((random.integers(1, 6), 2)))
        if random.random() < 0.5
        else pm.Image(random.random((4, 5)) ** 8)
        for _ in range(count)
    ]
    weights = random.random(count) ** 3
    stage = {
        "p": random.choice([2, 7, 300, 1e7, math.inf]),
        "eps": random.choice([0, 1e-7, 1e-2, 10]),
    }
    result = pm.solve(square(), samples, weights, tol=1e-7, **stage)
    assert result.converged, result.summary["status"]
    assert_certificate_holds(result.gather())

    order = random.permutation(count)
    shuffled = pm.solve(
        square(), [samples[i] for i in order], 7 * weights[order], tol=1e-7, **stage
    )
    assert shuffled.energy == pytest.approx(result.energy, rel=2e-7)
    # No sample is a better median than the median, and the bracket is of the same problem.
    candidate = sum(
        weight * pm.distance(square(), samples[0], sample, tol=1e-6)
        for weight, sample in zip(result.weights, samples, strict=True)
    )
    assert result.lower_bound <= candidate * (1 + 1e-12)


def test_distance_between_dirac_masses_and_between_close_densities():
    far = pm.distance(square(), pm.Points([[0.1, 0.2]]), pm.Points([[0.9, 0.8]]), tol=1e-8)
    assert far.converged
    assert far.lower_bound <= far.upper_bound == far == pytest.approx(1, rel=1e-7)
    close = pm.distance(
        mesh_of("square", 1 / 16), pm.Formula("1"), pm.Formula("1 + 1e-9*cos(pi*x)")
    )
    assert close == pytest.approx(2e-9 / math.pi**2, rel=1e-3)
    assert pm.distance(square(), bumps()[0], bumps()[0]) == 0
