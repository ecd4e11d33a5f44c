"""A disk that fills up costs a checkpoint, and never the run or its result."""

import errno
import os
from pathlib import Path

import pytest
from running import python, succeeded, summary_of
from small_problems import write_bumps

import pdemedian as pm
import pdemedian.plots.result  # before a test replaces what it imports
from pdemedian.cli.main import main
from pdemedian.results.formats.archive import write_fields

SOLVE = "solve bumps.toml -o out -q --no-plot --resume"

# Once MPI has started, the last rank can write no further than a checkpoint's first bytes.
ONE_RANK_CANNOT_WRITE = """
import resource, sys
from mpi4py import MPI
import pdemedian.fem.driver.checkpoints as checkpoints
from pdemedian.cli.main import main
write, limits = checkpoints.write_checkpoint, resource.getrlimit(resource.RLIMIT_FSIZE)

def limited(comm, *rest):
    if comm.rank == comm.size - 1:
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    write(comm, *rest)
    resource.setrlimit(resource.RLIMIT_FSIZE, limits)

checkpoints.write_checkpoint = limited
sys.exit(main(sys.argv[1:]))
"""


def no_space(*_, **__):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@pytest.fixture(autouse=True)
def out(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_bumps(tmp_path, 0.5)
    return tmp_path / "out"


def test_checkpoints_that_fail_on_one_rank(out):
    words = [*SOLVE.split(), "--p", 4, "inf"]
    run = succeeded(python("-c", ONE_RANK_CANNOT_WRITE, *words, ranks=2))
    assert "this checkpoint failed" in run.stderr
    assert {path.name for path in out.iterdir()} == {"fields.npz", "median.vtu", "summary.json"}
    assert summary_of(out)["converged"]


def test_a_failed_checkpoint_leaves_the_one_before(out, monkeypatch):
    assert main([*SOLVE.split(), "--max-iterations", "1", "--tol", "1e-9"]) == 1
    before = (out / "checkpoint.bin").read_bytes()
    monkeypatch.setattr("pdemedian.results.formats.checkpoint.commit", no_space)
    assert main([*SOLVE.split(), "--checkpoint-interval", "0"]) == 0
    assert (out / "checkpoint.bin").read_bytes() == before
    assert not list(out.glob(".*"))


def test_a_run_that_stopped_with_no_checkpoint_starts_again(out, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("pdemedian.results.formats.checkpoint.commit", no_space)
        assert main([*SOLVE.split(), "--walltime", "0"]) == 1
    assert main([*SOLVE.split(), "--size", "0.4"]) == 2
    assert main(SOLVE.split()) == 0


@pytest.mark.parametrize("command", ["grid --resolution 8", "study --p 4 --tol 1e-3"])
def test_every_command_rescues_its_result(out, command, monkeypatch, capsys):
    def full_in_out(path, fields):
        (no_space if "out" in Path(path).parts else write_fields)(path, fields)

    monkeypatch.setattr("pdemedian.results.saved.write_fields", full_in_out)
    monkeypatch.setattr("tempfile.tempdir", str(out.parent))
    name, *flags = command.split()
    assert main([name, "bumps.toml", "-o", "out", "-q", *flags]) == 2
    (rescued,) = out.parent.glob("pdemedian-result-*")
    assert f"saved in {rescued}" in capsys.readouterr().err
    assert pm.load(rescued).summary["converged"]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs the full device of Linux")
def test_a_picture_that_does_not_fit_is_one_message(out, monkeypatch, capsys):
    assert main(SOLVE.split()) == 0
    monkeypatch.setattr("pdemedian.results.folders.folder.partial_name", lambda _: out / "full.pdf")
    (out / "full.pdf").symlink_to("/dev/full")
    assert main(["plot", "out", "-o", "out/median.pdf"]) == 2
    assert "No space left" in capsys.readouterr().err


def test_no_room_anywhere_is_one_message(out, monkeypatch, capsys):
    monkeypatch.setattr("pdemedian.results.saved.write_fields", no_space)
    monkeypatch.setattr("tempfile.tempdir", str(out.parent))
    assert main(SOLVE.split()) == 2
    assert "Nor could a temporary folder" in capsys.readouterr().err
    assert not list(out.parent.glob("pdemedian-result-*"))
