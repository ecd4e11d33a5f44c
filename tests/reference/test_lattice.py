"""The certified lattice, against exact answers, the line and the mesh."""

import lattice_claims
import numpy as np
import pytest
from scipy.interpolate import BSpline
from scipy.stats import wasserstein_distance

import pdemedian as pm
from pdemedian.cli.main import main
from pdemedian.grid import threads
from pdemedian.grid.box import Grid
from pdemedian.grid.certified import tuning
from pdemedian.grid.certified.cones import flow_cones, slope_cones
from pdemedian.grid.certified.lattice import Lattice
from pdemedian.grid.certified.sampling import Atoms, Pixels
from pdemedian.grid.certified.sides import _without_debts
from pdemedian.reference import grid_median

ONE = threads.Threads()
NOISE = np.random.default_rng(0).random((3, 10, 14)) ** 3


def disks(side, radii=(0.1, 0.25, 0.4)):
    x = (np.arange(4 * side) + 0.5) / (4 * side) - 0.5
    fine = [np.hypot(x, x[:, None]) < radius for radius in radii]
    return [pm.Image(one.reshape(side, 4, side, 4).mean(axis=(1, 3))) for one in fine]


def splines(count, x, derivative=0):
    """(points, count): the B-splines of unit cells, reflected at both walls."""
    reflected = np.eye(count)[np.arange(-1, count + 1).clip(0, count - 1)]
    return BSpline(np.arange(-2, count + 3), reflected, 2)(x, derivative)


def test_an_exact_answer_is_never_outside_the_bracket():
    gaps = np.array([lattice_claims.check(seed) for seed in range(60)])
    assert np.count_nonzero(gaps < 0.05) >= 10


@pytest.mark.parametrize("shape", [(5, 4), (3, 4, 2), (1, 3)])
def test_the_cones_bound_a_splines_slope_closely(shape):
    rng, sides = np.random.default_rng(1), np.array([1, 1.5, 2])[: len(shape)]
    lattice = Lattice(Grid(0 * sides, sides * shape, shape), 20, ONE)
    u, faces = rng.normal(size=(20, *shape)), lattice.zeros(len(shape))
    lattice.add_gradient(lattice.filled(u), faces)
    squares = 0
    for along, side in enumerate(sides):
        slope = u
        for axis, count in enumerate(shape):
            basis = splines(count, np.linspace(0, count, 6 * count + 1), int(axis == along))
            slope = np.tensordot(slope, basis, (1, 1))
        squares += (slope / side) ** 2
    ratios = np.sqrt(squares.reshape(20, -1).max(axis=1))
    ratios /= lattice.measure(slope_cones(lattice.strides), faces)[1]
    assert ratios.max() <= 1 + 1e-12 and ratios.max() > 0.9


def test_a_flows_cone_is_its_root_mean_square():
    lattice = Lattice(Grid.over([0, 0, 2, 1], (2, 1)), 1, ONE)
    faces = lattice.zeros(2)
    lattice.fields(faces)[0, 0, 0] = 3  # it falls linearly to both walls
    total, largest = lattice.measure(flow_cones(lattice.strides), faces)
    assert [*total, *largest] == pytest.approx([2 * 3**0.5, 3**0.5])


def test_loads_are_integrals_of_the_splines():
    grid, values = Grid.over([0, 0, 5, 3], (5, 3)), NOISE[0, :7, :2]
    pixels = Pixels(Grid.over([0.3, 1, 4.5, 3], (7, 2)), values)
    fine = pixels.grid.refined(200)
    x, y = ((edges[1:] + edges[:-1]) / 2 for edges in map(fine.edges, (0, 1)))
    exact = splines(5, x).T @ np.kron(values, np.ones((200, 200)) / 200**2) @ splines(3, y)
    np.testing.assert_allclose(pixels.loads(grid, ONE), exact, atol=1e-5)
    point = Atoms(np.array([[0.2, 3.0]]), np.ones(1))
    np.testing.assert_allclose(point.loads(grid, ONE), np.outer(splines(5, 0.2), splines(3, 3.0)))


@pytest.mark.parametrize("cells", [2, 3, 5, 11])
def test_the_slack_bounds_the_way_to_the_cells_closely(cells):
    values = NOISE[0, :7, :1] / NOISE[0, :7, 0].sum()
    pixels, grid = (
        Pixels(Grid.over([0.1, 0, 0.8, 1], (7, 1)), values),
        Grid.over([0, 0, 1, 1], (cells, 1)),
    )
    x = (np.arange(2310) + 0.5) / 2310
    moved = pixels.masses(grid, ONE)[(x * cells).astype(int), 0]
    exact = wasserstein_distance(0.1 + 0.7 * x, x, values[(x * 7).astype(int), 0], moved)
    assert exact - 1e-4 <= pixels.slack(grid, ONE) <= 1.5 * exact


@pytest.mark.parametrize("shape", [(13, 8), (5, 1, 7)])
def test_negative_masses_are_paid_from_nearby(shape):
    masses = np.random.default_rng(0).uniform(1, 2, shape)
    masses.flat[0] = -0.5
    masses /= masses.sum()
    paid = _without_debts(masses)
    assert paid.flat[0] == 0 and paid.min() >= 0 and paid.sum() == pytest.approx(1, abs=1e-15)
    assert paid[2:] == pytest.approx(masses[2:], rel=1e-14)


def test_the_gap_falls_with_the_square_of_the_cells_on_smooth_pictures(monkeypatch):
    for name in ("STEPS_ABOVE", "STEPS_BELOW"):  # so many that only the lattice limits the gap
        monkeypatch.setattr(tuning, name, 200)
    x = np.linspace(0, 1, 64)
    stack = [np.exp(-20 * ((x - a) ** 2 + (x[:, None] - b) ** 2)) for a, b in np.eye(3)[:, :2] / 2]
    _, lower, upper, cells = pm.median(stack, on="grid").history.T
    rate = np.polyfit(np.log(cells) / 2, np.log(1 - lower / upper), 1)[0]
    assert rate < -1.5


def test_the_fields_are_the_exact_ones_for_concentric_disks():
    found = grid_median(samples := disks(48), accuracy=5e-3)
    assert found.converged and found.dispersion == pytest.approx(0.3 * 2 / 9, rel=5e-3)
    middle = samples[1].values / samples[1].values.sum()
    assert np.abs(found.to_array(middle.shape) - middle).sum() < 0.03
    grid = Grid.over(found.box, found.density.shape)
    x = grid.centres() - 0.5 + [grid.spacing[0] / 2, 0]  # the upper faces along x
    r = np.linalg.norm(x, axis=1)
    exact = (
        x[:, 0] * (np.minimum(r / 0.25, 1) ** 2 - np.minimum(r / 0.4, 1) ** 2) / (2 * np.pi * r**2)
    )
    assert np.abs(found.flows[2, ..., 0].ravel() - exact).sum() < 0.05 * np.abs(exact).sum()


def test_the_fields_attain_the_bounds_in_the_users_units():
    images, weights = [pm.Image(one, pixel_size=(2, 3)) for one in NOISE], np.array([2, 0, 3]) / 5
    found = grid_median(images, weights, cost=7, accuracy=0.02)
    spacing = Grid.over(found.box, found.density.shape).spacing
    median = found.density * spacing.prod()
    assert median.min() >= 0 and median.sum() == pytest.approx(1)
    for flow, masses in zip(found.flows, found.sample_masses, strict=True):
        outflow = sum(np.diff(flow[..., k], axis=k, prepend=0) / spacing[k] for k in (0, 1))
        np.testing.assert_allclose(outflow * spacing.prod(), median - masses, atol=1e-13)
    assert np.tensordot(weights, found.potentials, 1).max() <= 1e-12
    earned = weights @ (found.potentials * found.sample_masses).sum(axis=(1, 2))
    assert earned == pytest.approx(found.continuous_lower_bound, rel=1e-9)
    assert weights @ found.continuous_distances[:, 1] == pytest.approx(found.continuous_upper_bound)
    # The sample of no weight has a true bracket too.
    own = pm.Image(np.flip(found.density.T, axis=0), tuple(found.box))
    apart = pm.distance(own, pm.Image(NOISE[1], tuple(found.box)), cost=7)
    lower, upper = found.continuous_distances[1]
    assert 0.8 * apart < lower <= apart.upper_bound and apart.lower_bound <= upper < 1.2 * apart


def test_the_mesh_has_a_bracket_that_overlaps():
    lattice, mesh = (pm.median(NOISE[:, :5, :6], [3, 2, 2], 0.02, on=on) for on in ("grid", "mesh"))
    assert lattice.converged and mesh.converged
    assert lattice.continuous_lower_bound <= mesh.continuous_upper_bound
    assert mesh.continuous_lower_bound <= lattice.continuous_upper_bound


def test_threads_change_nothing(monkeypatch):
    monkeypatch.setattr(threads, "_LEAST_SHARE", 50)
    found = []
    for count in "13":
        monkeypatch.setenv("OMP_NUM_THREADS", count)
        found.append(pm.median(NOISE, accuracy=0.02, on="grid"))
    assert found[1].continuous_lower_bound == pytest.approx(found[0].continuous_lower_bound, 1e-5)
    assert found[1].continuous_upper_bound == pytest.approx(found[0].continuous_upper_bound, 1e-5)


@pytest.mark.parametrize("faintness", [1e-4, 1e-8])
def test_nearly_equal_samples_are_solved_as_well(faintness):
    hill, options = np.outer(np.hanning(10), np.hanning(14)), {"on": "grid", "max_nodes": 20_000}
    found = pm.median(hill * (1 + faintness * NOISE), accuracy=0.05, **options)
    plain = pm.median(hill * (1 + 0.01 * NOISE), accuracy=0.05, **options)
    assert found.converged
    assert found.dispersion / faintness == pytest.approx(plain.dispersion / 0.01, rel=0.05)


def test_thin_streams_get_the_steps_that_they_need():
    dots = np.zeros((3, 24, 24))
    dots[0, 2, 2] = dots[1, 20, 2] = dots[2, 11, 20] = 1
    found = pm.median(dots, on="grid", pixel_size=1, max_nodes=60_000)
    assert found.converged and found.lower_bound <= (18 + 9 * 3**0.5) / 3 <= found.upper_bound


def test_copies_are_their_own_median():
    found = pm.median([NOISE[0], 3 * NOISE[0]], on="grid")
    assert found.converged and found.continuous_upper_bound == 0
    np.testing.assert_allclose(found.to_array((10, 14)), NOISE[0] / NOISE[0].sum(), atol=1e-12)


def test_a_formula_has_an_estimate_and_no_guarantee():
    samples, options = [pm.Formula("x"), pm.Formula("1 - x")], {"box": (0, 0, 1, 1)}
    found = grid_median(samples, accuracy=0.01, resolution=48, **options)
    assert found.converged and not found.guaranteed
    assert found.continuous_lower_bound <= 1 / 6 <= found.continuous_upper_bound
    coarse = grid_median(samples, accuracy=1e-3, resolution=6, **options)
    assert not coarse.converged and "the resolution limits" in coarse.summary["status"]


def test_a_run_that_may_not_go_on_says_so():
    with pytest.warns(RuntimeWarning, match="needs more than 600 cells"):
        found = pm.median(NOISE, on="grid", max_nodes=600)
    assert not found.converged and found.density.size == 560


def test_the_command_certifies_and_draws(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("all.npy", NOISE)
    words = ["grid", "all.npy", "--stack", "--accuracy", "0.03"]
    assert main(words) == 0
    assert "guaranteed" in capsys.readouterr().out and (tmp_path / "out/median.png").exists()
    assert pm.load("out").dispersion == pm.median(NOISE, accuracy=0.03, on="grid").dispersion
    assert main([*words, "--max-cells", "200", "--overwrite", "--no-plot"]) == 1
    assert "NOT CONVERGED (it needs more than 200 cells)" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: pm.median(NOISE, on="lattice"), "on must be"),
        (lambda: pm.median(NOISE, on="grid", p=4), "p is for a mesh"),
        (lambda: pm.median(NOISE, accuracy=1, on="grid"), "below 1"),
        (lambda: pm.median(NOISE, on="grid", cost=pm.Formula("1 + x")), "only a number"),
        (lambda: pm.median(NOISE, on="grid", max_nodes=0), "whole number"),
        (lambda: grid_median(disks(4), accuracy=0.1, tol=0.1), "tol is for Douglas"),
        (lambda: grid_median(disks(4), max_cells=10), "for an accuracy"),
    ],
)
def test_refusals(call, cause):
    with pytest.raises(pm.InputError, match=cause):
        call()
