"""Inputs on which refinement could crawl, or never close the bracket."""

import math

import numpy as np
import pytest
from small_problems import bumps, mesh_of

import pdemedian as pm
from pdemedian.domains.mesh_data import MeshData
from pdemedian.domains.meshing.lattice import along_pixels, lattice_mesh
from pdemedian.domains.simplices import measures

pytestmark = pytest.mark.filterwarnings("ignore:probably out of reach")


def holds(found, exact):
    return found.continuous_lower_bound <= exact <= found.continuous_upper_bound


def test_a_cold_first_level_takes_few_steps_and_still_gets_the_meshs_bracket():
    mesh = mesh_of("square", 1 / 16)
    cold = pm.solve(mesh, bumps(), accuracy=1e-3, max_nodes=1, method="splitting")
    sharp = pm.solve(mesh, bumps(), certify=True, tol=1e-6)
    (level,) = cold.summary["levels"]
    assert level["iterations"] + level["lower_iterations"] < 400
    for end in ("continuous_lower_bound", "continuous_upper_bound"):
        assert level[end] == pytest.approx(sharp.summary[end], rel=2e-3)


def test_both_bounds_go_round_a_disk_that_cuts_the_cells():
    ends = pm.Points([[0.1, 0.5]]), pm.Points([[0.9, 0.5]])
    cost = pm.Formula("1 + 99 * (hypot(x - 0.5, y - 0.5) < 0.2)")
    found = pm.distance(mesh_of("square", 0.1), *ends, cost=cost, accuracy=6e-2, max_nodes=1500)
    tangents_and_arc = 0.4 * math.sqrt(3) + 0.2 * math.pi / 3
    assert (found.converged, found.guaranteed, holds(found, tangents_and_arc)) == (True,) * 3


@pytest.mark.parametrize("call", ["median", "problem"])
def test_the_first_mesh_follows_a_cost_image(call, tmp_path):
    left, wall = np.zeros((5, 5)), np.ones((7, 19))
    left[:, 0], wall[:, 9] = 1, 20
    for name, values in (("a", left), ("b", left[:, ::-1]), ("wall", wall)):
        np.save(tmp_path / name, values)
    (tmp_path / "p.toml").write_text(
        '[[samples]]\nimage = "a.npy"\n[[samples]]\nimage = "b.npy"\n[cost]\nimage = "wall.npy"\n'
    )
    options = {"accuracy": 1e-2, "max_nodes": 1000}
    if call == "median":
        found = pm.median([left, left[:, ::-1]], cost=wall, **options)
    else:
        found = pm.solve(pm.read_problem(tmp_path / "p.toml"), **options)
    assert (found.converged, found.guaranteed, holds(found, (0.8 + 1) / 2)) == (True,) * 3


@pytest.mark.parametrize("axes", [2, 3])
def test_a_lattice_along_pixels_fills_a_box_that_they_do_not(axes):
    box = np.array([[0.013, -1, 0], [1, 0.37, 0.05]])[:, :axes]
    origin, pixel = np.array([-0.3, -1, 0])[:axes], np.array([0.01, 0.7, 0.003])[:axes]
    mesh = along_pixels(box, origin, pixel, 0.2)
    assert measures(mesh.points[mesh.cells]).sum() == pytest.approx(np.prod(box[1] - box[0]))
    for places, ends, start, side in zip(mesh.points.T, box.T, origin, pixel, strict=True):
        lines = np.unique(places)
        assert lines[[0, -1]].tolist() == ends.tolist()
        in_quarters = 4 * (lines[1:-1] - start) / side
        assert in_quarters == pytest.approx(in_quarters.round())
        assert np.diff(lines).max() < 5.1 * np.diff(lines).min()


def test_a_bracket_that_stops_closing_ends_the_run_and_says_why():
    whole = lattice_mesh([0, 0, 4, 4], [4, 4])
    bricks = whole.points[whole.cells].mean(axis=1) // 1
    holes = (bricks == 1).all(axis=1) | (bricks == 2).all(axis=1)  # they touch at one node
    ends = [pm.Points([[1.5, 2.5]]), pm.Points([[2.5, 1.5]])]
    found = pm.solve(MeshData(whole.points, whole.cells[~holes]), ends, accuracy=1e-2)
    assert not found.converged
    assert found.summary["status"].startswith("the bracket stopped closing")
    assert "pinched" in found.summary["status"]
    assert found.summary["nodes"] < 6000
    assert holds(found, math.sqrt(0.5))
