"""The shipped example, studies, benchmark and job scripts run."""

import argparse
import json
import os
import signal
import sys

import benchmark
import numpy as np
import pytest
import selected_medians
from running import (
    ROOT,
    TIMEOUT,
    finish,
    launcher,
    python,
    shell,
    start_shell,
    succeeded,
    summary_of,
)
from small_problems import write_bumps

import pdemedian as pm
from pdemedian.cli.main import main

SCRIPTS = ROOT / "run_scripts"


def test_the_example(tmp_path):
    problem = SCRIPTS / "problems" / "example.toml"
    assert main(["solve", str(problem), "-o", str(tmp_path), "--accuracy", "1e-2"]) == 0
    assert summary_of(tmp_path)["continuous_gap"] <= 1e-2
    assert [stage["converged"] for stage in summary_of(tmp_path)["stages"]] == [True] * 4


def test_the_study_in_eps_on_a_coarse_mesh(tmp_path):
    quick = ["--size", "0.2", "--accuracy", "0.03", "--eps", "1.6", "0.8", "0.4", "--no-plot"]
    succeeded(shell(tmp_path, SCRIPTS / "study_eps.sh", "out", *quick))
    (series,) = json.loads((tmp_path / "out" / "eps" / "study.json").read_text())["series"]
    assert series["orders"]["energy_error"]["local_orders"][-1] == pytest.approx(1, abs=0.1)


def test_between_two_samples_the_limit_selects_the_candidate():
    problem, bins = pm.read_problem(SCRIPTS / "problems" / "pair.toml"), selected_medians.BINS
    result = pm.solve(problem, p=256, eps=0.03 / 256, median_accuracy=0.02)
    ends = selected_medians.distribution_functions()
    near, far = (
        np.abs(result.to_array((bins,)) - selected_medians.between(*ends, product)).sum()
        for product in (0.03, 0.015)
    )
    assert near < 0.02 < far / 5


def test_the_benchmark_at_a_tiny_scale():
    printed = succeeded(python(SCRIPTS / "benchmark.py", "samples", "--scale", "0.05")).stdout
    assert "=> 80 samples against 8: time" in printed
    assert "NOT CONVERGED" not in printed


def test_the_benchmark_takes_two_environments_in_turns(monkeypatch, capsys):
    order = []

    def run(job, ranks, python):
        order.append(python)
        seconds = 2.0 if python == "other" else (3.0, 50.0, 2.9)[json.loads(job)["turn"]]
        return {"seconds": seconds, "gigabytes": 1.0, "dispersion": 1.0, "converged": True}

    monkeypatch.setattr(benchmark, "_run", run)
    unused = dict.fromkeys(("data", "earlier", "forms", "inputs"))
    benchmark.Benchmark(argparse.Namespace(other="other", scale=1.0, **unused)).stacks()
    assert order[:4] == ["other", sys.executable, sys.executable, "other"]
    assert capsys.readouterr().out.endswith("mean of the times: 1.50×\n")


@pytest.mark.parametrize(
    ("options", "requeued"), [(["--walltime", "0s"], True), (["--max-iterations", "1"], False)]
)
def test_a_job_requeues_itself_only_when_it_was_interrupted(tmp_path, options, requeued):
    mocks = {"srun": 'exec "$@"', "scontrol": 'echo "$@" > scontrol.log'}
    words = ["solve", write_bumps(tmp_path, 0.2), "--no-plot", "--tol", "1e-9", *options]
    run = shell(tmp_path, SCRIPTS / "slurm" / "job.sbatch", *words, mocks=mocks, SLURM_JOB_ID="7")
    assert run.returncode == 1
    logs = [log.read_text() for log in tmp_path.glob("scontrol.log")]
    assert logs == (["requeue 7\n"] if requeued else [])


# Stands in for the command: SLURM signals the job's shell, and then the run does as it is told.
SIGNALLED = """
trap "$ON_SIGNAL" USR1
kill -USR1 $JOB_SHELL
for _ in {1..100}; do sleep 0.1; done"""


@pytest.mark.parametrize(
    ("launch", "on_signal", "grace", "requeued"),
    [
        (" ".join(launcher(2)), "echo run it with --resume to go on; exit 1", "270", True),
        ("env", "-", "270", True),  # still starting up, so it dies
        ("env", "", "0", True),  # busy until the time is up
        ("env", "echo saved in out; exit 1", "270", False),  # it ended just then, unconverged
    ],
)
def test_a_signalled_task_requeues_itself_alone(tmp_path, launch, on_signal, grace, requeued):
    job = SCRIPTS / "slurm" / "job.sbatch"
    assert "#SBATCH --signal=B:USR1@" in job.read_text()
    mocks = {"pdemedian": SIGNALLED, "scontrol": 'echo "$@" > scontrol.log'}
    array = {"JOB_ID": "7", "ARRAY_JOB_ID": "7", "ARRAY_TASK_ID": "2", "ARRAY_TASK_COUNT": "2"}
    env = {f"SLURM_{name}": value for name, value in array.items()}
    env |= {"LAUNCH": launch, "ON_SIGNAL": on_signal, "GRACE": grace}
    run = shell(tmp_path, "-c", 'JOB_SHELL=$$ exec bash "$0" study', job, mocks=mocks, **env)
    assert run.returncode != 0
    assert ("--resume to go on" in run.stdout) == ("mpiexec" in launch)
    logs = [log.read_text() for log in tmp_path.glob("scontrol.log")]
    assert logs == (["requeue 7_2\n"] if requeued else [])


def test_a_cancelled_job_waits_for_its_checkpoint_and_stays_cancelled(tmp_path):
    words = ["solve", write_bumps(tmp_path, 0.2), "--method", "splitting", "--tol", "1e-300"]
    words += ["--max-iterations", 10**9]
    mocks = {"scontrol": "touch requeued"}
    job = start_shell(tmp_path, SCRIPTS / "slurm" / "job.sbatch", *words, mocks=mocks, LAUNCH="env")
    assert any("step 1" in line for line in job.stderr)
    os.killpg(job.pid, signal.SIGTERM)  # as SLURM does, to every process of the job
    job.wait(TIMEOUT)
    saved = {path.name for path in (tmp_path / "out").iterdir()}
    run = finish(job)
    assert {"checkpoint.bin", "summary.json"} <= saved
    assert (run.returncode, "--resume to go on" in run.stdout) == (1, True)
    assert not (tmp_path / "requeued").exists()


@pytest.mark.parametrize("right", ["srun", "srun --mpi=pmi2", "srun --mpi=pmix", "mpiexec", "none"])
def test_a_job_finds_the_launcher_that_joins_its_tasks(tmp_path, right):
    record = 'words="${0##*/} $*"; [[ $words == "$RIGHT pdemedian "* ]] || exit 2; echo "$words"'
    mocks = {"srun": record, "mpiexec": record}
    run = shell(tmp_path, SCRIPTS / "slurm" / "job.sbatch", "solve", mocks=mocks, RIGHT=right)
    if right == "none":
        assert (run.returncode, run.stdout, "name one in LAUNCH" in run.stderr) == (2, "", True)
    else:
        assert succeeded(run).stdout == f"{right} pdemedian solve --resume\n"


def test_an_array_runs_its_tasks_and_then_merges(tmp_path):
    sbatch = """
    if [[ $2 == --array=1-2 ]]; then
        export SLURM_ARRAY_TASK_COUNT=2
        for task in 1 2; do SLURM_ARRAY_TASK_ID=$task bash "${@:4}" >&2; done
        echo "7;cluster"
    else
        [[ $1 == --dependency=afterany:7 ]] && bash "${@:3}"
    fi"""
    words = [2, "--ntasks=1", write_bumps(tmp_path, 0.2), "--p", 4, 8, "--no-plot"]
    mocks = {"srun": 'exec "$@"', "sbatch": sbatch}
    run = succeeded(shell(tmp_path, SCRIPTS / "slurm" / "array.sh", *words, mocks=mocks))
    assert "task 2/2 is done" in run.stderr
    assert len(json.loads((tmp_path / "out" / "study.json").read_text())["rows"]) == 2
