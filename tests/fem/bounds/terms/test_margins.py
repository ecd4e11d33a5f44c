"""The margins between the meshed problem and the posed one, against their definitions."""

from dataclasses import replace
from functools import cache

from mpi4py import MPI

import numpy as np
import pytest
from bound_cases import WEIGHTS, densities_on, geometry_of, moments_of
from scipy.spatial import ConvexHull

import pdemedian as pm
from pdemedian.domains.distribute import distribute
from pdemedian.domains.mesh_data import MeshData, Outline
from pdemedian.fem.bounds.margins import Margins, margins, sphere_stretch
from pdemedian.fem.elements.lagrange import Lagrange
from pdemedian.fem.geometry.cells import Geometry
from pdemedian.fem.geometry.refinement import finer, refine
from pdemedian.fem.loads import costs
from pdemedian.fem.loads.assembly import assemble_loads

CENTER, RADIUS = np.array([1.0, -2.0, 0.5]), 3.0


def on_sphere(count, seed):
    rays = np.random.default_rng(seed).normal(size=(count, 3))
    return CENTER + RADIUS * rays / np.linalg.norm(rays, axis=1, keepdims=True)


def polyhedron(is_posed=True):
    points, outline = on_sphere(150, 0), Outline("sphere", CENTER, RADIUS, 0.0, is_posed)
    mesh = MeshData(points, ConvexHull(points).simplices.astype(np.int64), outline=outline)
    return Geometry(distribute(mesh, MPI.COMM_SELF))


def test_margins_stretch_each_end_and_then_shift_it():
    around = Margins(1.25, np.array([0.1, 0.2, 0.0]), np.empty(0), np.array([0.0, 0.3, 0.05]))
    lower, upper = around.of_each(np.array([1, 0.5, 2]), np.array([2, 4, 4]))
    assert [*lower, *upper] == pytest.approx([0.7, 0, 1.55, 2.6, 5.5, 5.05])
    margin = WEIGHTS @ [0.1, 0.5, 0.05]
    assert around.of_mean(WEIGHTS, 1.0, 2.0) == pytest.approx((0.8 - margin, 2.5 + margin))
    assert around.lasting(WEIGHTS, 2.5) == pytest.approx(2.5 - 1.6 + 2 * 0.11)


def test_moved_mass_pays_the_dearest_cost_and_lost_mass_the_longest_way():
    geometry = geometry_of(2, varying=True)
    element, sample = Lagrange(geometry), moments_of(geometry, densities_on(geometry)[0])
    samples, nodal, u = (
        [sample, replace(sample, slack=0.01)],
        np.empty((12, 2)),
        np.empty((12, 3, 2)),
    )
    dearest = (geometry.cost / 2 * geometry.metric.spread[:, 1]).max()
    longest = 10 * dearest * np.ptp(geometry.points, axis=0).max() / 1.3
    rounding = 4 * (dearest * np.spacing(geometry.points.max()) / 1.3 + longest * np.spacing(1.0))
    still, found = (margins(element, samples, nodal, u, defect) for defect in (0.0, 1e-3))
    assert still.shifts[0] == pytest.approx(rounding, rel=1e-9, abs=0)
    assert found.shifts == pytest.approx(1e-3 * longest + dearest * np.array([0, 0.01]))
    assert (found.stretch - 1, *found.estimates) == pytest.approx((1e-12, 0, 0), rel=1e-3, abs=0)


def test_quadrature_is_doubted_by_twice_its_bias_and_three_times_its_noise():
    geometry, random = geometry_of(2), np.random.default_rng(0)
    element, sample = Lagrange(geometry), moments_of(geometry, densities_on(geometry)[0])
    u, load = random.normal(size=12), element.load(sample.values)
    errors = np.column_stack([random.normal(size=(12, 2)), random.random(12)])
    given = [replace(sample, doubts=errors)], load[:, None], u[geometry.corners][:, :, None]
    found = margins(element, *given, 0.0)
    u = u - u @ load
    noise = errors[:, 2] * (u**2 + geometry.masses)
    size = 2 * np.abs(u @ errors[:, :2]).max() + 3 * np.sqrt(noise.sum())
    assert found.estimates == pytest.approx([size])
    shares = (noise / np.bincount(geometry.corners.ravel()))[geometry.corners].sum(axis=1)
    assert found.doubts[:, 0] == pytest.approx(size * shares / noise.sum())


def test_the_stretch_is_the_most_that_projecting_changes_a_short_step():
    geometry, random = polyhedron(), np.random.default_rng(0)
    corners = geometry.points[geometry.corners] - CENTER
    starts, steps = (random.dirichlet([0.5] * 3, (len(corners), 300)) @ corners for _ in range(2))
    ends = starts + 1e-6 * (steps - starts)
    lifted = [RADIUS * x / np.linalg.norm(x, axis=2, keepdims=True) for x in (starts, ends)]
    ratios = np.linalg.norm(np.subtract(*lifted), axis=2) / np.linalg.norm(ends - starts, axis=2)
    stretch = sphere_stretch(geometry)
    assert max(ratios.max(), 1 / ratios.min()) <= stretch
    assert [ratios.max(), 1 / ratios.min()] == pytest.approx([stretch] * 2, rel=0.01)
    assert sphere_stretch(finer(geometry, refine(geometry))) == stretch
    assert sphere_stretch(polyhedron(is_posed=False)) == sphere_stretch(geometry_of(2)) == 1


def test_points_on_a_sphere_are_charged_the_arc_to_where_they_now_stand():
    geometry, points, masses = polyhedron(), on_sphere(9, 1), np.arange(1.0, 10)
    (moments,) = assemble_loads(geometry, [pm.Points(points, masses)], 2).moments
    placed = moments.on_finer.points[np.argsort(moments.on_finer.masses)] - CENTER
    cosines = (placed * (points - CENTER)).sum(axis=1) / np.linalg.norm(placed, axis=1) / RADIUS
    arcs = np.average(RADIUS * np.arccos(cosines), weights=masses)
    assert (moments.slack * geometry.length_scale, moments.exact) == (pytest.approx(arcs), True)
    furthest = np.linalg.norm(placed + CENTER - points, axis=1).max()
    assert (
        moments.note == f"9 point(s) just off the mesh were moved onto it, by up to {furthest:.2g}"
    )
    assert not assemble_loads(polyhedron(is_posed=False), [pm.Points(points)]).moments[0].exact


@pytest.mark.parametrize(("move", "is_said"), [(1e-7, True), (6e-9, True), (4e-9, False)])
def test_a_point_that_was_rounded_off_the_mesh_is_charged_its_move(move, is_said):
    geometry = geometry_of(1)
    (moments,) = assemble_loads(
        geometry, [pm.Points([[geometry.upper[0] + move], [5.0]], [1, 3])]
    ).moments
    assert moments.slack == pytest.approx(move / 4 / 1.3, rel=1e-5, abs=0)
    assert (moments.exact, moments.is_atomic, bool(moments.note)) == (True, True, is_said)


@cache
def matrices():
    """Means, and for each the ends of a range round it with matrices and vectors to try."""
    random = np.random.default_rng(0)
    means = np.array([[[2, 0], [0, 0.5]], [[2, -0.5], [-0.5, 1]], [[2, 0.1], [0.1, 1]]])
    low, high = (
        means + side * random.uniform(0, 0.1, means.shape) * (means != 0) for side in (-1, 1)
    )
    low[2, 0, 1] = low[2, 1, 0] = 0
    inside = low[:, None] + random.integers(0, 2, (3, 400, 2, 2)) * (high - low)[:, None]
    v = random.normal(size=(3, 400, 2, 1))
    ratios = np.linalg.norm(inside @ v, axis=(2, 3)) / np.linalg.norm(
        means[:, None] @ v, axis=(2, 3)
    )
    return means, low, high, inside, ratios


def test_the_range_of_a_matrix_bounds_how_it_stretches_every_vector():
    means, low, high, _, ratios = matrices()
    least, most = costs._spread_within(means, low, high).T
    assert np.all((least <= ratios.min(axis=1) + 1e-12) & (ratios.max(axis=1) <= most + 1e-12))
    assert [least[0], most[0]] == pytest.approx([ratios[0].min(), ratios[0].max()], rel=1e-3)
    reach = np.abs([low - means, high - means]).max(axis=0) @ np.abs(np.linalg.inv(means))
    assert most[1:] - 1 == pytest.approx(np.sqrt((reach**2).sum(axis=(1, 2)))[1:])
    assert 1 - least[1:] == pytest.approx(most[1:] - 1)


def test_probes_of_a_cost_widen_its_range_just_enough():
    spread, means = np.ones((2, 2)), np.full((2, 1, 1, 1), 2.0)
    costs._widen_to(spread, np.array([1, 1]), means, np.reshape([1.0, 2.5, 8.0, 1.6], (2, 2, 1, 1)))
    assert spread.ravel() == pytest.approx([1, 1, 0.5, 4])
