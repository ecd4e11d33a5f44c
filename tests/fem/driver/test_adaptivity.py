"""Refining until the true dispersion is known to an accuracy."""

import json

import numpy as np
import pytest
from running import pdemedian, python, succeeded, summary_of
from small_problems import bumps, mesh_of, solve_case

import pdemedian as pm
from pdemedian.cli.main import main
from pdemedian.domains.mesh_data import MeshData
from pdemedian.results.measures import cell_volumes


def column(levels, key):
    return np.array([level[key] for level in levels], dtype=float)


@pytest.mark.parametrize(
    ("name", "accuracy", "rate"),
    [("disks", 5e-3, 0.9), ("strips", 3e-3, 0.9), ("diracs", 2e-2, 0.9)],
)
def test_every_level_holds_the_answer_and_the_width_falls_like_one_over_the_nodes(
    name, accuracy, rate
):
    result, exact = solve_case(name, 1 / 12, accuracy=accuracy), pm.case(name).dispersion
    levels = result.summary["levels"]
    lower, upper = (column(levels, f"continuous_{end}_bound") for end in ("lower", "upper"))
    assert result.converged
    assert result.continuous_gap <= accuracy < levels[-2]["continuous_gap"]
    assert np.all((lower <= exact) & (exact <= upper))
    assert np.polyfit(np.log(column(levels, "nodes")), np.log(upper - lower), 1)[0] < -rate
    saved = result.gather()
    assert saved.indicators.min() >= 0
    assert saved.indicators.sum() == pytest.approx(upper[-1] - lower[-1], rel=1e-8)
    low, high = np.transpose(result.summary["continuous_distances"])
    assert np.all((low <= result.distances) & (result.distances <= high))
    assert result.distances == pytest.approx((low + high) / 2)
    assert lower[-1] <= result.dispersion <= upper[-1]
    assert np.all(np.linalg.norm(saved.flows, axis=2) @ cell_volumes(saved) <= high)
    assert saved.weights @ (high - low) <= accuracy * upper[-1]
    assert result.dispersion == pytest.approx(exact, rel=accuracy)


@pytest.mark.parametrize(
    ("shape", "size"), [("interval", 0.3), ("lshape", 0.3), ("cube", 0.6), ("sphere", 0.7)]
)
@pytest.mark.filterwarnings("ignore:probably out of reach")
def test_refined_meshes_conform_and_keep_their_domain_and_shape(shape, size):
    def measured(saved):
        corners, d = saved.points[saved.cells], saved.cells.shape[1] - 1
        others = (np.arange(d + 1)[:, None] + np.arange(1, d + 1)) % (d + 1)
        facets, cells_at = np.unique(
            np.sort(saved.cells[:, others].reshape(-1, d)), axis=0, return_counts=True
        )
        edges = np.diff(saved.points[facets[cells_at == 1]], axis=1)
        border = np.sqrt(np.linalg.det(edges @ edges.swapaxes(1, 2))).sum()
        longest = np.linalg.norm(corners[:, :, None] - corners[:, None], axis=3).max(axis=(1, 2))
        return cell_volumes(saved).sum(), border, (cell_volumes(saved) / longest**d).min()

    mesh = mesh_of(shape, size)
    samples = [pm.Points(mesh.geometry.x[[k], : mesh.geometry.dim]) for k in (0, -1)]
    first = measured(pm.solve(mesh, samples).gather())
    adaptive = pm.solve(mesh, samples, accuracy=1e-3, max_nodes=500)
    uniform = pm.solve(pm.make_mesh(shape, size, refine=2), samples, tol=0.1)
    assert len(adaptive.summary["levels"]) > 3
    assert uniform.summary["cells"] == 4**mesh.topology.dim * len(mesh.geometry.dofmaps[0])
    for result in (adaptive, uniform):
        volume, border, quality = measured(result.gather())
        assert (volume, border) == pytest.approx(first[:2])  # a hanging node would add a border
        assert quality > first[2] / 8


@pytest.mark.parametrize("element", ["lagrange", "mixed"])
def test_the_levels_of_a_refined_mesh_save_steps_and_keep_the_answer(element):
    options = {"element": element, "tol": 1e-3, "method": "splitting", "linear_solver": "multigrid"}
    nested = pm.solve(pm.make_mesh("square", 0.17, refine=3), bumps(), **options)
    saved = nested.gather()
    flat = pm.solve(MeshData(saved.points, saved.cells), bumps(), **options)
    assert (nested.converged, len(nested.summary["levels"])) == (True, 4)
    assert nested.upper_bound == pytest.approx(flat.upper_bound, rel=1e-3)
    assert nested.summary["levels"][-1]["iterations"] < 0.7 * flat.iterations


def test_max_nodes_ends_the_run_with_its_last_bracket_and_warns_early(tmp_path, capsys):
    (tmp_path / "p.toml").write_text(
        'case = "disks"\n[solver]\naccuracy = 1e-4\nmax_nodes = 2000\n'
    )
    assert main(["solve", str(tmp_path / "p.toml"), "-o", str(tmp_path), "--no-plot"]) == 1
    summary, printed = summary_of(tmp_path), capsys.readouterr()
    assert summary["levels"][0]["nodes"] < 400 < summary["nodes"] <= 2000
    assert summary["continuous_lower_bound"] <= 1 / 15 <= summary["continuous_upper_bound"]
    assert summary["status"].startswith("max_nodes is 2,000, and accuracy 0.0001 needs about")
    assert 5e4 < float(summary["status"].split()[-1].replace(",", "")) < 2e5
    assert "level 1, " in printed.err
    assert "probably out of reach" in printed.err


@pytest.mark.filterwarnings("ignore:probably out of reach")
def test_the_memory_ends_a_run_and_a_hopeless_accuracy_ends_it_at_once(monkeypatch):
    hopeless = solve_case("strips", 0.2, accuracy=1e-9).summary
    assert (hopeless["status"].startswith("out of reach"), len(hopeless["levels"])) == (True, 3)
    monkeypatch.setenv("PDEMEDIAN_MEMORY_GB", "0.01")
    cramped = solve_case("disks", 0.1, accuracy=1.5e-2)
    assert not cramped.converged
    assert "the memory holds only" in cramped.summary["status"]
    assert cramped.continuous_lower_bound <= 1 / 15 <= cramped.continuous_upper_bound


KILLED = """
import os, signal, sys
from pdemedian.cli.main import main
from pdemedian.cli.supervisor import Supervisor

def after_step(self, step):
    if step.nodes > 50 and step.iteration == 3:
        os.kill(os.getpid(), signal.SIGKILL)

Supervisor.__call__ = after_step
main(sys.argv[1:])
"""


@pytest.mark.crowded
@pytest.mark.parametrize(("before", "after"), [(8, 8), (2, 3)])
def test_a_killed_run_resumes_at_its_level(tmp_path, before, after):
    problem = tmp_path / "p.toml"
    solver = 'method = "splitting"\nlinear_solver = "multigrid"' if before == 8 else ""
    problem.write_text(f'case = "strips"\n[mesh]\nsize = 0.2\n[solver]\naccuracy = 0.1\n{solver}')
    words = ["solve", str(problem), "--no-plot", "--resume", "-o"]
    assert main([*words, str(tmp_path / "whole")]) == 0
    assert python("-c", KILLED, *words, tmp_path, ranks=before).returncode not in (0, 1)
    header = json.loads((tmp_path / "checkpoint.bin").read_bytes().split(b"\n")[1])
    assert header["refinements"] == 1
    assert "level 0," not in succeeded(pdemedian(*words, tmp_path, ranks=after)).stderr
    whole, resumed = summary_of(tmp_path / "whole"), summary_of(tmp_path)
    assert resumed["continuous_gap"] <= 0.1
    assert resumed["continuous_lower_bound"] <= 149 / 1440 <= resumed["continuous_upper_bound"]
    if not solver:  # factorisations take the same steps on any number of ranks
        nodes = [column(summary["levels"], "nodes").tolist() for summary in (whole, resumed)]
        assert nodes[0] == nodes[1]
        assert resumed["continuous_gap"] == pytest.approx(whole["continuous_gap"], rel=1e-6)
