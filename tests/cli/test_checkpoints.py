"""Runs that are killed or stopped go on from their checkpoint, on any number of ranks."""

import math
import shutil

import numpy as np
import pytest
from running import ROOT, pdemedian, python, succeeded, summary_of
from small_problems import WEIGHTS, assert_certificate_holds, bumps, mesh_of, write_bumps

import pdemedian as pm
from pdemedian.cli.main import main

STORED = ROOT / "tests" / "stored" / "format1"
SCHEDULE = "p = [8, inf]\ntol = 1e-8"

# The command, with one rank sending itself a signal at a chosen moment of the last stage.
SIGNALLED = """
import os, signal, sys
from mpi4py import MPI
from pdemedian.cli.main import main
from pdemedian.cli.supervisor import Supervisor
from pdemedian.support.ordering import Ordering

name, moment, *words = sys.argv[1:]
report, to_block, blocks = Supervisor.__call__, Ordering.to_block, []

def send():
    if MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
        os.kill(os.getpid(), getattr(signal, name))

def while_writing(self, rows):
    blocks.append(rows)
    if len(blocks) == 4:
        send()
    return to_block(self, rows)

def after_step(self, step):
    if (step.p, step.method, step.iteration) == (float("inf"), "primal-dual", 4):
        if moment == "writing":
            Ordering.to_block = while_writing
        else:
            send()
    return report(self, step)

Supervisor.__call__ = after_step
sys.exit(main(words))
"""


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    problem = write_bumps(folder, solver=SCHEDULE)
    assert main(["solve", str(problem), "-o", str(folder / "out"), "--no-plot"]) == 0
    return problem, pm.load(folder / "out")


@pytest.mark.parametrize(
    ("name", "moment", "before", "after", "steps_kept"),
    [
        ("SIGKILL", "stepping", 1, 2, 3),
        ("SIGKILL", "writing", 2, 3, 3),
        ("SIGTERM", "stepping", 2, 1, 4),
        ("SIGUSR1", "stepping", 1, 1, 4),
    ],
)
def test_resuming_gives_the_uninterrupted_answer(
    tmp_path, uninterrupted, name, moment, before, after, steps_kept
):
    problem, whole = uninterrupted
    words = ["solve", problem, "-o", tmp_path, "--no-plot", "--resume"]
    interval = ["--checkpoint-interval", "0"] if name == "SIGKILL" else []
    stopped = python("-c", SIGNALLED, name, moment, *words, *interval, ranks=before)
    if name == "SIGKILL":
        assert stopped.returncode not in (0, 1)
        assert bool(list(tmp_path.glob(".partial*"))) == (moment == "writing")
    else:
        assert (stopped.returncode, summary_of(tmp_path)["status"]) == (1, "interrupted")
        assert f"stopped by {name}" in stopped.stdout

    succeeded(pdemedian(*words, ranks=after))
    resumed = pm.load(tmp_path)
    saved_steps = whole.summary["stages"][0]["iterations"] + steps_kept
    assert resumed.summary["earlier_iterations"] == saved_steps
    assert resumed.summary["iterations"] == whole.summary["iterations"] - saved_steps
    assert resumed.summary["dispersion"] == pytest.approx(whole.summary["dispersion"], rel=1e-10)
    np.testing.assert_allclose(resumed.density, whole.density, atol=1e-4 * whole.density.max())
    assert not list(tmp_path.glob(".partial*"))


def test_the_walltime_stops_a_run_and_a_fresh_run_does_not_destroy_it(
    tmp_path, uninterrupted, capsys
):
    words = ["solve", str(uninterrupted[0]), "-o", str(tmp_path), "--no-plot"]
    assert main([*words, "--walltime", "1s"]) == 1
    assert "stopped by the walltime" in capsys.readouterr().out
    assert main(words) == 2
    assert "pass --resume" in capsys.readouterr().err
    assert main([*words, "--resume"]) == 0
    assert summary_of(tmp_path)["dispersion"] == pytest.approx(
        uninterrupted[1].summary["dispersion"]
    )


@pytest.mark.parametrize(("method", "p", "stop"), [("splitting", math.inf, 47), ("snes", 16, 7)])
def test_the_other_methods_resume(tmp_path, method, p, stop):
    def solve(**options):
        return pm.solve(mesh_of("square", 0.1), bumps(), p=p, tol=1e-3, method=method, **options)

    whole, path = solve(), tmp_path / "a:b" / "state"
    assert not solve(checkpoint=path, callback=lambda step: step.iteration == stop).converged
    resumed = solve(checkpoint=path, resume=True)
    assert resumed.converged
    assert resumed.iterations < whole.iterations
    assert resumed.energy == pytest.approx(whole.energy, rel=1e-9)


@pytest.mark.parametrize(
    ("change", "difference"),
    [
        ({"mesh": lambda: mesh_of("square", 0.15)}, "mesh"),
        ({"samples": lambda: bumps()[::-1]}, "samples"),
        ({"weights": lambda: [1, 1, 1]}, "weights"),
        ({"p": lambda: 8}, "schedule"),
        ({"length_scale": lambda: 2}, "length scale"),
    ],
)
def test_another_problems_checkpoint_is_refused_and_kept(tmp_path, change, difference):
    path = tmp_path / "state"
    problem = {"mesh": mesh_of("square", 0.2), "samples": bumps(), "weights": WEIGHTS}
    pm.solve(**problem, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(pm.InputError, match=rf"another problem \(it differs in its {difference}"):
        pm.solve(
            **problem | {key: make() for key, make in change.items()}, checkpoint=path, resume=True
        )
    assert path.read_bytes() == before


def resume_stored(folder):
    problem = ["solve", str(STORED / "problem.toml"), "-o", str(folder)]
    return main([*problem, "--resume", "--no-plot"])


def test_a_result_of_format_1_opens_whole():
    saved = pm.load(STORED / "result")
    assert saved.summary["format"] == 1
    shapes = {name: values.shape for name, values in saved.fields.items()}
    assert shapes == {
        **{"points": (25, 2), "cells": (32, 3), "weights": (3,), "sample_masses": (3, 25)},
        **{"density": (25,), "potentials": (3, 25), "flows": (3, 32, 2)},
    }
    assert_certificate_holds(saved)


@pytest.mark.parametrize("method", ["primal-dual", "splitting"])
def test_a_checkpoint_of_format_1_resumes(tmp_path, method):
    shutil.copy(STORED / f"{method}.bin", tmp_path / "checkpoint.bin")
    assert resume_stored(tmp_path) == 0
    summary, stored = summary_of(tmp_path), pm.load(STORED / "result").summary
    assert summary["earlier_iterations"] > 0
    assert summary["dispersion"] == pytest.approx(stored["dispersion"], rel=1e-6)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data.replace(b'"format": 1', b'"format": 4'), "format 4 is newer"),
        (lambda data: data[:-8], "wrong length"),
        (lambda data: data[:-3] + b"\x01\x02\x03", "has changed"),
        (lambda data: data[:100], "not JSON"),
        (lambda data: data.replace(b'"arrays"', b'"arrbys"'), "damaged"),
        (lambda data: b"", "not a pdemedian checkpoint"),
    ],
)
def test_a_newer_or_damaged_checkpoint_is_refused(tmp_path, damage, message, capsys):
    (tmp_path / "checkpoint.bin").write_bytes(damage((STORED / "primal-dual.bin").read_bytes()))
    assert resume_stored(tmp_path) == 2
    assert message in capsys.readouterr().err


def test_a_newer_or_damaged_result_is_refused(tmp_path):
    folder = shutil.copytree(STORED / "result", tmp_path / "result")
    (folder / "fields.npz").write_bytes((folder / "fields.npz").read_bytes()[:500])
    with pytest.raises(pm.InputError, match="missing or damaged"):
        pm.load(folder)
    summary = folder / "summary.json"
    summary.write_text(summary.read_text().replace('"format": 1', '"format": 2'))
    with pytest.raises(pm.InputError, match=r"format 2 is newer .* upgrade"):
        pm.load(folder)
