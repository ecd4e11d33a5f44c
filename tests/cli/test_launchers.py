"""Under a launcher a run is one MPI job, or says why not, and no message is lost."""

import os
import signal
import sys
import warnings

from mpi4py import MPI

import pytest
from running import finish, pdemedian, python, start, summary_of
from small_problems import write_bumps

from pdemedian.support.machine import launch

IS_OPEN_MPI = MPI.get_vendor()[0] == "Open MPI"
# What srun leaves to each task when it offers no PMI.
PLAIN_SRUN = {"SLURM_JOB_ID": "7", "SLURM_STEP_NUM_TASKS": "2"}
FLAG = "srun --mpi=pmix" if IS_OPEN_MPI else "srun --mpi=pmi2"


@pytest.fixture
def launched(monkeypatch):
    for name in list(os.environ):
        if name.startswith(("SLURM_", "PMI_", "OMPI_COMM_", "MPI_LOCAL", "MPIR_CVAR_CH4_NETMOD")):
            monkeypatch.delenv(name)
    return lambda variables: monkeypatch.setattr(os, "environ", {**os.environ, **variables})


def test_a_copy_that_srun_left_alone_stops_and_names_the_flag(tmp_path):
    run = pdemedian("solve", write_bumps(tmp_path), env=PLAIN_SRUN, cwd=tmp_path)
    assert (run.returncode, FLAG in run.stderr) == (2, True)
    assert not (tmp_path / "out").exists()
    run = python("-c", "from pdemedian import median", env=PLAIN_SRUN)
    assert (run.returncode, FLAG in run.stderr) == (1, True)


def test_the_other_mpis_launcher_is_named_without_a_traceback():
    # mpi4py warns of these too, while it is half imported.
    foreign = {"PMI_SIZE": "2", "HYDI_CONTROL_FD": "9"}
    run = pdemedian("info", env=foreign if IS_OPEN_MPI else {"OMPI_COMM_WORLD_SIZE": "2"})
    assert (run.returncode, run.stdout) == (2, "")
    assert "launched as 2 tasks" in run.stderr and "mpiexec" in run.stderr
    assert "Traceback" not in run.stderr


@pytest.mark.parametrize(
    "variables",
    [
        {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "2"},  # a job's own script, with no launcher
        {**PLAIN_SRUN, "SLURM_STEP_NUM_TASKS": "1"},
        {**PLAIN_SRUN, "PMI_SIZE": "1"},  # mpiexec -n 1, whose helpers srun started
        {**PLAIN_SRUN, "SLURM_PTY_PORT": "4000"},
        {**PLAIN_SRUN, "PDEMEDIAN_INDEPENDENT_TASKS": "1"},
    ],
)
def test_a_run_that_is_meant_to_be_alone_goes_on(launched, variables):
    launched(variables)
    launch.require_one_world()
    os.environ["OMPI_COMM_WORLD_SIZE"], os.environ["PDEMEDIAN_INDEPENDENT_TASKS"] = "3", "0"
    with pytest.raises(ValueError, match="launched as 3 tasks"):
        launch.require_one_world()


@pytest.mark.parametrize(
    ("variables", "is_bundled", "network"),
    [
        ({"SLURM_STEP_NUM_NODES": "2"}, True, "ofi"),
        ({"PMI_SIZE": "4", "MPI_LOCALNRANKS": "2"}, True, "ofi"),
        ({"PMI_SIZE": "4", "MPI_LOCALNRANKS": "4"}, True, None),
        ({"SLURM_STEP_NUM_NODES": "2"}, False, None),
        ({"SLURM_STEP_NUM_NODES": "2", "MPIR_CVAR_CH4_NETMOD": "ucx"}, True, "ucx"),
    ],
)
def test_the_network_between_machines(launched, monkeypatch, variables, is_bundled, network):
    launched(variables)
    monkeypatch.setattr(launch, "_brings_its_mpich", lambda: is_bundled)
    with warnings.catch_warnings(record=True, action="always") as too_late:
        launch.choose_network()
    assert len(too_late) == (network == "ofi")
    monkeypatch.setattr(launch, "running_world", lambda: None)
    launch.choose_network()
    assert os.environ.get("MPIR_CVAR_CH4_NETMOD") == network


@pytest.mark.parametrize("name", ["distances", "solve", "study", "compare", "save_views"])
def test_the_network_is_chosen_before_a_function_starts_mpi(name):
    script = (
        "from pdemedian.support.machine import launch\n"
        "launch.choose_network = lambda: exit(3 if launch.running_world() is None else 4)\n"
        f"from pdemedian import {name}"
    )
    assert python("-c", script).returncode == 3


def test_a_usage_error_is_told_though_the_first_rank_is_late():
    late = '[ "${PMIX_RANK:-$PMI_RANK}" != 0 ] || sleep 2; exec "$0" -m pdemedian solv'
    run = finish(start(["sh", "-c", late, sys.executable], ranks=2))
    assert (run.returncode, run.stderr.count("pdemedian: error:")) == (2, 1)


def test_sigusr1_to_the_launcher_saves_the_run(tmp_path):
    words = ["solve", write_bumps(tmp_path, 0.2), "--method", "splitting", "--tol", "1e-300"]
    words += ["--max-iterations", 10**9, "-o", tmp_path / "out"]
    job = start([sys.executable, "-m", "pdemedian", *words], ranks=2)
    assert any("step 1" in line for line in job.stderr)
    job.send_signal(signal.SIGUSR1)
    assert finish(job).returncode == 1
    assert summary_of(tmp_path / "out")["status"] == "interrupted"
    assert (tmp_path / "out" / "checkpoint.bin").exists()
