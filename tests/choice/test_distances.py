"""Distances with no mesh: which solver runs, and that each has the same answer."""

import json

import numpy as np
import pytest
from running import python, succeeded

import pdemedian as pm
from pdemedian.choice import distances, meshless
from pdemedian.grid.certified import tuning

NOISE = np.random.default_rng(0).random((4, 7, 9)) ** 3
CLOUD = np.random.default_rng(1).random((30, 2))
SHIFTED = [pm.Points(CLOUD), pm.Points(CLOUD + np.array([3, 4]))]


def holds(found, exact):
    lower, upper = found.continuous_lower_bound, found.continuous_upper_bound
    return (
        found.converged and found.guaranteed and lower <= exact <= upper and lower <= found <= upper
    )


@pytest.mark.parametrize(("on", "solver"), [("auto", "grid"), ("mesh", "mesh")])
def test_pixels_are_squares_of_mass(on, solver):
    # As points at their centres, these would be 1/3 apart.
    found = pm.distance(np.ones((1, 1)), np.array([[1.0, 0, 1]] * 3), 0.03, on=on, read_as="image")
    assert found.solver == solver and holds(found, 1 / 12)


@pytest.mark.parametrize(("on", "solver", "gap"), [("auto", "pot", 1e-11), ("grid", "grid", 0.01)])
def test_clouds(on, solver, gap):
    found = pm.distance(*SHIFTED, on=on, cost=2)
    assert found.solver == solver and holds(found, 10) and found.continuous_gap <= gap


def test_large_clouds_go_to_the_lattice_or_in_space_to_the_mesh(monkeypatch):
    monkeypatch.setattr(meshless, "_MOST_COSTS", 0)
    assert pm.distance(*SHIFTED).solver == "grid"
    found = pm.distance(pm.Points([[0, 0, 0]]), pm.Points([[1, 2, 2]]), 0.9)
    assert found.solver == "mesh" and holds(found, 3)


def test_an_image_and_a_point():
    found = pm.distance(pm.Image(np.ones((1, 1)), (0, 0, 1, 1)), pm.Points([[0.5, 0.5]]), 0.03)
    assert found.solver == "grid" and holds(found, (2**0.5 + np.arcsinh(1)) / 6)


def test_longitudes_and_latitudes_move_on_great_circles(tmp_path):
    for name, longitude in (("a", 170), ("b", -130)):
        (tmp_path / f"{name}.csv").write_text(f"lon,lat\n{longitude},0\n")
    found = pm.distance(tmp_path / "a.csv", tmp_path / "b.csv", radius=3)
    assert found.solver == "pot" and holds(found, np.pi)


def test_a_wrong_plan_gets_a_wide_bracket(monkeypatch):
    import ot

    def wrong(sent, received, costs, **_):
        return 0.9 * np.outer(sent, received), {"u": np.arange(len(sent))}

    monkeypatch.setattr(ot, "emd", wrong)
    lower, upper = meshless.cloud_bracket(
        CLOUD, np.full(30, 1 / 30), CLOUD + 9, np.full(30, 1 / 30)
    )
    assert lower <= 9 * 2**0.5 <= upper


def test_what_coarse_lattices_cannot_see_is_found():
    stripes = np.tile([1.0, 0], (64, 32))
    assert holds(pm.distance(stripes, 1 - stripes, 0.05, pixel_size=1), 1)


def test_mass_in_a_few_pixels_of_a_large_picture():
    first, second = np.zeros((2, 400, 400))
    first[200, 200] = second[203, 204] = 1
    found = pm.distances([first, second], on="grid", pixel_size=1, max_nodes=20_000)
    (pair,) = found.summary["pairs"]
    assert found.converged and pair["lower_bound"] <= 5 <= pair["upper_bound"]


def test_copies_and_multiples_are_at_no_distance():
    assert holds(pm.distance(NOISE[0], 3 * NOISE[0]), 0)
    assert holds(pm.distance(SHIFTED[0], pm.Points(CLOUD[::-1])), 0)


def test_a_pair_does_not_depend_on_those_solved_with_it(monkeypatch):
    together = pm.distances(NOISE, 0.02).distances
    assert pm.distance(NOISE[1], NOISE[3], 0.02) == pytest.approx(together[1, 3], rel=1e-5)
    monkeypatch.setattr(tuning, "BATCH", 1000)
    np.testing.assert_allclose(pm.distances(NOISE, 0.02).distances, together, rtol=1e-5)


def test_the_mesh_takes_what_the_lattice_cannot_finish(monkeypatch):
    monkeypatch.setattr(distances, "most_cells", lambda *_: 10)
    first, second = np.tile([1.0, 0], (4, 2)), np.tile([0, 1.0], (4, 2))
    found = pm.distance(first, second, 0.02)
    assert found.solver == "mesh" and holds(found, 0.25)
    with pytest.warns(RuntimeWarning, match="needs more than 10 cells"):
        assert not pm.distance(first, second, 0.02, on="grid").converged


def test_a_stop_leaves_the_unfinished_pairs_empty():
    found = pm.distances([*NOISE[:2], NOISE[0]], callback=lambda step: step.iteration > 3)
    assert not found.converged and found.distances[0, 2] == 0 and np.isnan(found.distances[0, 1])


def test_the_first_form_keeps_its_keywords():
    mesh, samples = pm.make_mesh("square", 0.3), (pm.Formula("x"), pm.Formula("1 - x"))
    found = pm.distance(mesh=mesh, first=samples[0], second=samples[1], tol=1e-3)
    assert found.solver == "mesh" and found == pytest.approx(1 / 3, rel=0.05)


def test_ranks_share_the_pairs_and_need_no_dolfinx_for_images():
    script = """
import sys, numpy as np, pdemedian as pm
from mpi4py import MPI
noise, lines = np.random.default_rng(0).random((4, 7, 9)) ** 3, []
lattice = pm.distances(noise, 0.02).distances
assert "dolfinx" not in sys.modules
mesh = pm.distances(noise[:3], 0.1, on="mesh", log=lines.append).distances
if (counts := MPI.COMM_WORLD.gather(len(lines))):
    print([lattice.tolist(), mesh.tolist(), counts])
"""
    lattice, mesh, counts = json.loads(succeeded(python("-c", script, ranks=2)).stdout)
    np.testing.assert_allclose(lattice, pm.distances(NOISE, 0.02).distances, rtol=1e-5)
    np.testing.assert_allclose(mesh, np.array(lattice)[:3, :3], rtol=0.06)
    assert counts == [2, 1]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"on": "pot"}, "on must be"),
        ({"on": "grid", "size": 0.1}, "size is for a mesh"),
        ({"on": "grid", "cost": pm.Formula("1 + x")}, "the grid takes"),
        ({"accuracy": 0}, "positive"),
        ({"cost": -1}, "positive"),
        ({"stack": True}, "pm.distances"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(pm.InputError, match=cause):
        pm.distance(NOISE[0], NOISE[1], **options)


def test_one_argument_is_no_pair():
    with pytest.raises(TypeError, match=r"use pm\.distances"):
        pm.distance(NOISE)
