"""From arrays to a median, and back to an array."""

import numpy as np
import pytest
from running import python, succeeded

import pdemedian as pm
from pdemedian.domains.meshing.lattice import lattice_mesh
from pdemedian.domains.simplices import measures
from pdemedian.fem.median import DEFAULT_MAX_NODES


def noise(*shape):
    return np.random.default_rng(0).random((3, *shape)) ** 4


@pytest.mark.parametrize(("shape", "accuracy"), [((5, 8), 1e-2), ((9, 5), 0.05), ((3, 4, 5), 0.2)])
def test_a_heavy_sample_comes_back_the_right_way_up(shape, accuracy):
    stack = noise(*shape)
    result = pm.median(stack, [1, 3, 1], accuracy)
    assert result.converged and result.guaranteed and result.continuous_gap <= accuracy
    heavy = stack[1] / stack[1].sum()
    assert abs(result.to_array(stack.shape[1:]) - heavy).sum() < 0.01
    assert all(abs(np.flip(heavy, axis) - heavy).sum() > 0.5 for axis in range(heavy.ndim))


def test_a_heavy_sample_comes_back_from_a_mesh_that_ignores_the_pixels():
    y, x = np.mgrid[:67, :91]
    stack = np.exp([-((x - a) ** 2 + (y - b) ** 2) / 200 for a, b in [(70, 50), (25, 20), (70, 9)]])
    found = pm.median(stack, [1, 3, 1]).to_array(stack.shape[1:])
    assert found.sum() == pytest.approx(1)
    assert [(found * x).sum(), (found * y).sum()] == pytest.approx(
        [np.average(axis, weights=stack[1]) for axis in (x, y)], abs=0.5
    )


def test_point_clouds_span_their_domain():
    corners = [[0, 0], [4, 0], [2, 3]]
    result = pm.median([pm.Points([corner]) for corner in corners], accuracy=0.03)
    exact = pm.reference.geometric_median(corners).dispersion
    assert result.converged
    assert result.continuous_lower_bound <= exact <= result.continuous_upper_bound


def test_pixel_size_and_cost_scale_the_distances():
    stack = np.zeros((2, 4, 6))
    stack[0, :, 0] = stack[1, :, 5] = 1
    result = pm.median(stack, pixel_size=2, cost=3)
    assert result.continuous_lower_bound <= 15 + 1e-9
    assert 15 - 1e-9 <= result.continuous_upper_bound < 15.2


def test_a_volume_that_needs_too_many_nodes_says_so(monkeypatch):
    monkeypatch.setitem(DEFAULT_MAX_NODES, 3, 130)
    with pytest.warns(RuntimeWarning, match=r"did not converge \(max_nodes is 130"):
        assert not pm.median(noise(3, 4, 5)).converged


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"accuracy": None}, "give one"),
        ({"accuracy": 2}, "below 1"),
        ({"max_nodes": 0}, "from 1 up"),
        ({"weights": [1, 2]}, "2 weights"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(pm.InputError, match=message):
        pm.median(noise(5, 8), **options)


def test_every_rank_gets_the_array():
    script = """
import numpy as np, pdemedian as pm
stack = np.random.default_rng(0).random((3, 5, 8))
found = pm.median(stack, [1, 3, 1], 0.1).to_array((5, 8))
assert abs(found - stack[1] / stack[1].sum()).sum() < 0.01
"""
    succeeded(python("-c", script, ranks=2))


@pytest.mark.parametrize(("counts", "outer"), [((3, 2), 10), ((2, 3, 4), 104)])
def test_the_lattice_fills_its_box_and_its_faces_match(counts, outer):
    mesh = lattice_mesh([*[0] * len(counts), *counts], counts)
    assert measures(mesh.points[mesh.cells]).sum() == pytest.approx(np.prod(counts))
    assert np.ptp(mesh.points[mesh.cells], axis=1) == pytest.approx(1)
    faces = [np.delete(np.sort(mesh.cells), k, axis=1) for k in range(len(counts) + 1)]
    _, uses = np.unique(np.concatenate(faces), axis=0, return_counts=True)
    assert (uses.max(), np.sum(uses == 1)) == (2, outer)
