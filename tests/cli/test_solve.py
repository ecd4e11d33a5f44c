"""`pdemedian solve`, `plot` and `info`."""

import hashlib
import io
import os
import pty
import subprocess
import sys
from contextlib import suppress

from mpi4py import MPI

import dolfinx
import meshio
import numpy as np
import pytest
from PIL import Image
from running import pdemedian, python, succeeded, summary_of
from small_problems import WEIGHTS, assert_certificate_holds, bumps, mesh_of, write_bumps

import pdemedian as pm
from pdemedian.cli.main import main
from pdemedian.cli.solver_options import duration
from pdemedian.results.brackets import bracket
from pdemedian.results.formats.archive import write_fields

PROMISED_KEYS = """format converged method dispersion lower_bound upper_bound gap distances p eps
energy iterations nodes ranks seconds stages versions inputs residual"""


def solve(*words):
    return main(["solve", *map(str, words)])


def test_a_schedule_on_two_ranks(tmp_path):
    problem = write_bumps(tmp_path, solver="p = [4, 32, inf]\neps = [1e-2, 1e-3, 0]\ntol = 1e-6")
    run = succeeded(pdemedian("solve", problem, "-o", tmp_path / "out", ranks=2))
    summary = summary_of(tmp_path / "out")
    assert set(PROMISED_KEYS.split()) <= set(summary)
    assert [(stage["p"], stage["eps"]) for stage in summary["stages"]] == [
        (4, 1e-2),
        (32, 1e-3),
        ("inf", 0),
    ]
    assert summary["iterations"] == sum(stage["iterations"] for stage in summary["stages"])
    assert summary["inputs"] == {str(problem): hashlib.sha256(problem.read_bytes()).hexdigest()}
    expected = pm.solve(mesh_of("square", 0.07), bumps(), WEIGHTS, tol=1e-6)
    assert summary["dispersion"] == pytest.approx(expected.dispersion, rel=1e-6)
    assert run.stdout.count("converged at") == run.stderr.count("method primal-dual with") == 1
    assert "only the lower bound also holds" in run.stdout
    assert "\r" not in run.stderr
    assert np.array(Image.open(tmp_path / "out" / "median.png")).std() > 10


def test_a_terminal_gets_a_bar(tmp_path):
    ours, theirs = pty.openpty()
    words = ["-m", "pdemedian", "solve", write_bumps(tmp_path), "-o", tmp_path / "out", "--no-plot"]
    env = {**os.environ, "TQDM_NCOLS": "100", "TQDM_NROWS": "20"}
    process, shown = subprocess.Popen([sys.executable, *words], stderr=theirs, env=env), b""
    os.close(theirs)
    with suppress(OSError):  # how a terminal says that its program has ended
        while chunk := os.read(ours, 4096):
            shown += chunk
    assert process.wait() == 0
    assert b"100%|" in shown


def test_images_alone_span_a_box_with_y_upwards(tmp_path):
    for name, (row, column) in {"a": (0, 0), "b": (9, 19)}.items():
        pixels = np.full((10, 20), 255, dtype=np.uint8)
        pixels[row, column] = 0
        Image.fromarray(pixels).save(tmp_path / f"${name}^{{<.png")
    images = sorted(tmp_path.glob("*.png"))
    assert solve(*images, "--weights", 2, 1, "--size", 0.04, "-o", tmp_path / "out") == 0
    saved = pm.load(tmp_path / "out")
    assert saved.points.max(axis=0) == pytest.approx([1, 0.5])
    assert saved.sample_masses[0] @ saved.points == pytest.approx([0.025, 0.475])
    assert saved.summary["dispersion"] == pytest.approx(np.hypot(0.95, 0.45) / 3, rel=1e-3)
    assert (tmp_path / "out" / "median.png").exists()


def test_fields_and_groups_of_a_mesh_file_on_three_ranks(tmp_path):
    mesh = pm.solve(mesh_of("square", 0.15), bumps()[:1]).gather()
    middles = mesh.points[mesh.cells].mean(axis=1)
    blocks = [("triangle", mesh.cells)]
    fields = {"point_data": {"ramp": mesh.points[:, 0]}, "cell_data": {"rise": [middles[:, 1]]}}
    meshio.Mesh(np.pad(mesh.points, ((0, 0), (0, 1))), blocks, **fields).write(tmp_path / "m.vtu")
    text = '[mesh]\nfile = "m.vtu"\n[[samples]]\nfield = "ramp"\n[[samples]]\nfield = "rise"\n'
    (tmp_path / "p.toml").write_text(text)
    succeeded(pdemedian("solve", tmp_path / "p.toml", "-o", tmp_path / "out", "--no-plot", ranks=3))
    saved = pm.load(tmp_path / "out")
    np.testing.assert_array_equal(saved.points, mesh.points)
    assert saved.sample_masses[0] @ saved.points == pytest.approx([2 / 3, 1 / 2], abs=1e-12)
    assert saved.sample_masses[1] @ saved.points == pytest.approx([1 / 2, 2 / 3], abs=3e-3)


def test_an_xdmf_mesh_with_hdf5_data_opens_beside_petscs_own_hdf5(tmp_path):
    with dolfinx.io.XDMFFile(MPI.COMM_WORLD, tmp_path / "m.xdmf", "w") as file:
        file.write_mesh(mesh_of("square", 0.1))
    words = ["--mesh", tmp_path / "m.xdmf", "-o", tmp_path / "out", "--no-plot", "-q"]
    assert succeeded(pdemedian("solve", write_bumps(tmp_path), *words)).stderr == ""
    assert summary_of(tmp_path / "out")["nodes"] == len(mesh_of("square", 0.1).geometry.x)


def test_a_run_that_does_not_converge_is_saved_marked_and_exits_1(tmp_path, capsys):
    out = tmp_path / "out"
    assert solve(write_bumps(tmp_path), "-o", out, "--tol", 1e-9, "--max-iterations", 2) == 1
    assert "NOT CONVERGED" in capsys.readouterr().out
    assert summary_of(out)["converged"] is False
    assert_certificate_holds(pm.load(out))
    assert solve(tmp_path / "bumps.toml", "-o", out, "--tol", 1e-9, "--resume") == 0
    assert summary_of(out)["earlier_iterations"] == 2


def test_earlier_results_are_replaced_only_when_asked(tmp_path, capsys):
    problem, out = write_bumps(tmp_path, size=0.2), tmp_path / "out"
    assert solve(problem, "-o", out, "--no-plot") == 0
    before = {path: path.read_bytes() for path in out.iterdir()}
    assert solve(problem, "-o", out, "--p", 4) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert solve(problem, "-o", out, "--p", 4, "--resume") == 2
    with pytest.raises(pm.InputError, match="earlier run"):
        pm.solve(mesh_of("square", 0.2), bumps()).save(out)
    assert {path: path.read_bytes() for path in out.iterdir()} == before
    assert solve(problem, "-o", out, "--p", 4, "--overwrite", "--no-plot") == 0
    assert summary_of(out)["p"] == 4


def test_a_write_that_fails_leaves_the_earlier_result_and_rescues_the_new(
    tmp_path, monkeypatch, capsys
):
    problem, out = write_bumps(tmp_path, size=0.2), tmp_path / "out"
    assert solve(problem, "-o", out, "--no-plot") == 0

    def disk_full_in_out(path, fields):
        write_fields(path, fields)
        if path.parent == out:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr("pdemedian.results.saved.write_fields", disk_full_in_out)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert solve(problem, "-o", out, "--p", 4, "--overwrite") == 2
    assert "No space left" in capsys.readouterr().err
    assert pm.load(out).summary["p"] == "inf"
    assert not list(out.glob(".partial*"))
    assert pm.load(next(tmp_path.glob("pdemedian-result-*"))).summary["p"] == 4


def test_an_unwritable_folder_is_found_before_the_mesh_is_built(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("pdemedian.fem.api.problem_inputs", None)
    problem = write_bumps(tmp_path)
    assert solve(problem, "-o", problem / "out") == 2
    assert "cannot write to this output folder" in capsys.readouterr().err


def test_a_failed_picture_does_not_lose_the_result(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("pdemedian.plots.mesh.draw_scenes", None)
    assert solve(write_bumps(tmp_path, size=0.2), "-o", tmp_path / "out") == 0
    assert "its picture failed" in capsys.readouterr().err
    assert pm.load(tmp_path / "out").summary["converged"]


@pytest.mark.parametrize(("shape", "size"), [("interval", 0.1), ("cube", 0.4), ("sphere", 0.6)])
@pytest.mark.parametrize("count", [1, 2, 8])
def test_plot_and_info_on_any_kind_of_mesh(tmp_path, shape, size, count, capsys):
    samples = [pm.Formula(f"exp({k} * x)") for k in range(count)]
    pm.solve(mesh_of(shape, size), samples, tol=1e-2).save(tmp_path)
    assert main(["plot", str(tmp_path)]) == main(["info", str(tmp_path)]) == 0
    assert "converged at p = inf" in capsys.readouterr().out
    red, _, blue = np.array(Image.open(tmp_path / "median.png").convert("RGB"), dtype=int).T
    assert (blue - red > 100).sum() > 300  # the median's colour


def test_info_names_the_stack(capsys):
    assert main(["info"]) == 0
    assert (
        "0.11"
        in dict(line.split(maxsplit=1) for line in io.StringIO(capsys.readouterr().out))["dolfinx"]
    )


def test_load_needs_numpy_only(tmp_path):
    result = pm.solve(mesh_of("square", 0.2), bumps())
    result.save(tmp_path)
    blocked = "dict.fromkeys(['dolfinx', 'mpi4py', 'petsc4py', 'scipy', 'numba', 'meshio'])"
    script = f"import sys; sys.modules.update({blocked}); import pdemedian as pm\n"
    script += f"saved = pm.load({str(tmp_path)!r}); print(saved.flows.shape, saved.density.sum())"
    expected = result.gather()
    assert (
        succeeded(python("-c", script)).stdout
        == f"{expected.flows.shape} {expected.density.sum()}\n"
    )


def test_printed_bounds_are_rounded_outwards():
    assert bracket(0.12349, 0.12351, 4) == "[0.1234, 0.1236]"
    assert bracket(0.25, "inf", 4) == "[0.25, inf]"


def test_durations():
    times = {"90": 90, "1.5m": 90, "2h": 7200, "10:30": 630, "01:00:05": 3605, "2-01:00:00": 176400}
    assert {text: duration(text) for text in times} == times
