"""Longitudes and latitudes, against POT's exact solver with great-circle costs."""

import shutil

import numpy as np
import ot
import pytest
from running import ROOT, summary_of

import pdemedian as pm
from pdemedian.cli.main import main
from pdemedian.domains.meshing.globe import Patch

EARTH = 6371.0
PLACES = {"town": (10, 45), "date line": (180, -17), "pole": (30, 90)}


def directions(degrees):
    east, north = np.radians(degrees).T
    return np.column_stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    )


def clouds(folder, middle, width, count=12):
    """Two files of places within `width` of each other, and half of W1 between them."""
    random, files, rays = np.random.default_rng(count), [], []
    (up,) = directions([middle])
    for name in "ab":
        steps = random.uniform(-1, 1, (count, 2)) * width / EARTH / 8**0.5
        x, y, z = (up + steps @ np.linalg.svd([up])[2][1:]).T
        degrees = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).T
        files.append(str(folder / f"{name}.csv"))
        np.savetxt(files[-1], degrees, delimiter=",", header="lon,lat", comments="")
        rays.append(directions(degrees))
    arcs = 2 * EARTH * np.arcsin(np.linalg.norm(rays[0][:, None] - rays[1], axis=2) / 2)
    return files, ot.emd2([], [], arcs) / 2


@pytest.mark.parametrize(("place", "width"), [("town", 20), ("date line", 2000), ("pole", 2000)])
def test_the_default_command_meshes_the_region(tmp_path, place, width):
    files, exact = clouds(tmp_path, PLACES[place], width)
    assert main(["solve", *files, "--radius", "6371", "-o", str(tmp_path), "--no-plot", "-q"]) == 0
    summary = summary_of(tmp_path)
    assert summary["dispersion"] == pytest.approx(exact, rel=0.05)
    assert (summary["guaranteed"], summary["continuous_lower_bound"] <= exact) == (True, True)


@pytest.mark.parametrize(
    ("place", "width"), [("town", 0.05), ("pole", 20), ("date line", 8000), ("town", 90000)]
)
def test_the_bracket_holds_for_the_sphere_itself(tmp_path, place, width):
    files, exact = clouds(tmp_path, PLACES[place], width, count=3)
    result = pm.median(files, accuracy=5e-2, radius=EARTH)
    assert (result.converged, result.guaranteed) == (True, True)
    assert result.continuous_lower_bound <= exact <= result.continuous_upper_bound
    assert ("within" in result.summary["mesh"]) == (width < 90000)


@pytest.mark.filterwarnings("ignore:.*did not converge", "ignore:probably out of reach")
def test_max_nodes_limits_the_first_mesh_of_the_globe(tmp_path):
    for name, text in (("a.csv", "10,50"), ("b.csv", "-170,-40")):
        (tmp_path / name).write_text(f"lon,lat\n{text}\n")
    result = pm.median([tmp_path / "a.csv", tmp_path / "b.csv"], accuracy=1e-6, max_nodes=500)
    assert (result.converged, result.guaranteed, result.summary["nodes"] <= 500) == (
        False,
        True,
        True,
    )
    assert result.continuous_lower_bound <= np.radians(85) <= result.continuous_upper_bound


def test_a_region_is_centred_on_its_ends_if_its_mean_would_not_hold_it():
    lopsided = directions([(0, 0)] * 50 + [(80, 0)])
    assert Patch.around(lopsided, 0.05).frame[2] == pytest.approx(directions([(40, 0)])[0])
    assert Patch.around(directions([(0, 0), (180, 0)]), 0.05) is None


def test_a_checkpoint_on_the_whole_globe_resumes_there_and_says_how_coarse_that_is(tmp_path):
    stored = ROOT / "tests/stored/format2/town"
    shutil.copy(stored / "checkpoint.bin", path := tmp_path / "state")
    result = pm.solve(pm.read_problem(stored / "problem.toml"), checkpoint=path, resume=True)
    assert (result.converged, result.iterations, result.summary["nodes"]) == (True, 0, 59)
    assert result.dispersion == pytest.approx(0.12126910202178127)
    assert "may be far too low" in result.summary["notes"][-1]
