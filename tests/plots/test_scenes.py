"""The rasters show the fields' own values, and the figure says what they are."""

import numpy as np
import pytest
from known_results import box_mesh, known_result
from numpy.testing import assert_allclose

from pdemedian.plots.figures import headline
from pdemedian.plots.mesh import draw
from pdemedian.plots.raster import Raster
from pdemedian.plots.scenes import scenes
from pdemedian.plots.views import views
from pdemedian.results.part import Part


def part_of(*mesh, **fields):
    result = known_result(*mesh, **fields)
    return Part(result.summary, result.fields)


def test_slices_halve_the_mass_and_show_a_linear_field_exactly():
    points, cells = box_mesh((2, 2, 2), [1.0, 2.0, 4.0], seed=3)
    part = part_of(points, cells, density=1.0 * (np.arange(27) == 13))
    for view, normal in zip(views(part), (2, 1, 0), strict=True):
        raster = Raster(part, view, 40)
        assert_allclose(raster.of_nodes(points[:, normal]), points[13, normal], atol=1e-5)
        for k, centres in enumerate(np.indices(raster.shape)[::-1] + 0.5):
            found = raster.of_nodes(points[:, view.axes[k]])
            assert np.mean(abs(found - centres * raster.pixel[k]) < 1e-12) > 0.9
            assert_allclose(found, centres * raster.pixel[k], atol=raster.pixel[k] / 2)


def test_each_side_of_a_surface_hides_the_other():
    points, cells = box_mesh((2, 2), 1.0)
    both = np.vstack([np.insert(points, 2, z, axis=1) for z in (0, 0.2)])
    part = part_of(both, np.vstack([cells, cells + 9]))
    for view, seen in zip(views(part), (1, 2), strict=True):
        assert (Raster(part, view, 30).of_cells(np.repeat([2.0, 1.0], 8)) == seen).all()


def test_cells_are_not_smoothed_and_a_matrix_shows_its_mean_eigenvalue():
    points, cells = box_mesh((4, 4), 1.0)
    checkerboard = np.repeat([0.0, 2.0], 16)
    cost = np.tile([[2.0, 1.0], [1.0, 4.0]], (32, 1, 1))
    (scene,) = scenes(part_of(points, cells, cell_density=checkerboard, cost=cost))
    assert_allclose(np.unique(scene.median), [0, 1], atol=1e-6)
    assert scene.median.mean() == pytest.approx(0.5, abs=0.02)
    assert len(np.unique(scene.transport)) <= 32
    assert (scene.maps["cost"] == 3).all()


def test_an_atom_in_a_cell_smaller_than_a_pixel_is_seen():
    points = np.array([[0, 0], [1e-6, 0], [0, 1e-6], [1, 1]])
    part = part_of(points, np.array([[0, 1, 2], [1, 2, 3]]), cell_density=np.array([2e12, 0]))
    assert scenes(part)[0].median[0, 0] == pytest.approx(1)


def test_the_title_says_which_bracket_it_shows():
    summary = known_result(*box_mesh((2,), 1.0)).summary
    assert headline(summary).endswith("on this mesh is in [0.251, 0.252]")
    summary |= {"continuous_lower_bound": 0.24987, "continuous_upper_bound": "inf"}
    assert headline(summary).endswith("on this mesh is in [0.251, 0.252]")
    summary |= {"continuous_upper_bound": 0.27001, "guaranteed": True}
    assert headline(summary).endswith("continuous problem, is in [0.249, 0.271]")


@pytest.mark.parametrize("counts", [(6,), (3, 3)])
def test_an_adaptive_run_shows_its_mesh_and_levels_and_ranks_the_samples(counts, monkeypatch):
    points, cells = box_mesh(counts, 1.0)
    ones = np.ones(len(cells))
    result = known_result(points, cells, 3, cell_density=ones, indicators=ones, cost=ones)
    levels = [
        {"nodes": n, "continuous_lower_bound": 1 - 1 / n, "continuous_upper_bound": 1 + 1 / n}
        for n in (2, 4)
    ]
    result.summary.update(accuracy=0.1, levels=levels, distances=[2, 1, 3])
    figures = []
    monkeypatch.setattr("pdemedian.plots.mesh.save_figure", lambda found, _: figures.append(found))
    draw(result, "unused.png")
    panels = {axes.get_title(): axes for axes in figures[0].axes}
    assert {"the final mesh", "cost", "each cell's part of the gap"} < panels.keys()
    bounds = [line.get_ydata() for line in panels["the bracket on each level"].lines]
    assert_allclose(bounds, [[0.5, 0.75], [1.5, 1.25]])
    ranked = panels["W1 to the median"].get_yticklabels()
    assert [label.get_text() for label in ranked] == ["s2", "s0", "s1"]
