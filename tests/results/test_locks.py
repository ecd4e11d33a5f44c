"""One run at a time in a folder or on a checkpoint, but for the tasks of an array."""

import errno
import sys

import pytest
from running import finish, start
from small_problems import bumps, mesh_of, write_bumps

import pdemedian as pm
from pdemedian.cli.main import main
from pdemedian.cli.supervisor import Supervisor

SOLVE = "solve bumps.toml -o out -q --no-plot --resume"
STUDY = "study bumps.toml -o out -q --no-plot --resume --p 4 8 --reference 0.3 --tol 1e-3"
HOLDER = """
import pathlib, time
from pdemedian.results.folders.locks import locked
with locked(pathlib.Path("out")), locked(pathlib.Path("out"), "checkpoint.bin"):
    print(flush=True)
    time.sleep(200)
"""


@pytest.fixture(autouse=True)
def out(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_bumps(tmp_path, 0.5)
    return tmp_path / "out"


@pytest.mark.parametrize(
    ("first", "second", "status"),
    [
        (SOLVE, SOLVE, 2),
        (SOLVE, "grid bumps.toml -o out --overwrite --resolution 4", 2),
        (STUDY, STUDY, 2),
        (STUDY, f"{STUDY} --task 1/2", 2),
        (f"{STUDY} --task 1/2", STUDY, 2),
        (f"{STUDY} --task 1/2", f"{STUDY} --task 1/2", 2),
        (f"{STUDY} --task 1/2", f"{STUDY} --task 2/2", 0),
    ],
)
def test_a_second_run_starts_during_the_first(out, first, second, status, monkeypatch, capsys):
    waiting, statuses = [second], []

    def start_second(self, step):
        if waiting:
            statuses.append(main(waiting.pop().split()))

    monkeypatch.setattr(Supervisor, "__call__", start_second)
    assert main(first.split()) == 0
    assert statuses == [status]
    assert ("another run is using" in capsys.readouterr().err) == (status == 2)
    assert not list(out.rglob(".*"))


def test_a_checkpoint_serves_one_solve_at_a_time(out):
    def solve(name, callback=None):
        mesh = mesh_of("square", 0.5)
        return pm.solve(mesh, bumps(), checkpoint=out / name, resume=True, callback=callback)

    def meanwhile(step):
        with pytest.raises(pm.InputError, match="another run is using state"):
            solve("state")
        return solve("other").converged

    assert solve("state", meanwhile).summary["status"] == "interrupted"
    assert solve("state").converged


@pytest.mark.parametrize(
    ("command", "unfinished"),
    [
        (SOLVE, ["checkpoint.bin", "fields.npz", "median.png"]),
        (STUDY, ["study.csv", "checkpoints/0123456789abcdef.bin", "points/p9.0_eps0.0/fields.npz"]),
    ],
)
def test_a_killed_run_leaves_no_lock_and_its_partial_files_are_cleared(out, command, unfinished):
    holder = start([sys.executable, "-c", HOLDER])
    try:
        holder.stdout.readline()
        assert main(command.split()) == 2
    finally:
        holder.kill()
        finish(holder)
    for path in (out / name for name in unfinished):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_name(f".partial-0123abcd-{path.name}").touch()
    mine = out / ".partial-my-own-checkpoint.bin"
    mine.touch()
    assert main(command.split()) == 0
    assert list(out.rglob(".partial*")) == [mine]


def test_a_file_system_without_locks_does_not_stop_a_run(out, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr("fcntl.flock", unsupported)
    assert main(SOLVE.split()) == main(SOLVE.split()) == 0
