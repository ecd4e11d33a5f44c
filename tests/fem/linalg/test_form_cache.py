"""Jobs that start together, or after a killed one, do not trip over compiled forms."""

import sys

from running import finish, python, start, succeeded

JOB = """
import pdemedian as pm
mesh = pm.make_mesh("interval", 0.1)
import dolfinx
one = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0)))
one.x.array[:] = 1
print(pm.distance(mesh, one, pm.Points([0.9])).converged)
"""
KILLED_WHILE_COMPILING = """
import cffi, os, signal
cffi.FFI.compile = lambda *_, **__: os.kill(os.getpid(), signal.SIGKILL)
"""


def test_after_a_killed_job_two_jobs_start_together(tmp_path):
    env = {"XDG_CACHE_HOME": str(tmp_path)}
    assert python("-c", KILLED_WHILE_COMPILING + JOB, env=env).returncode == -9
    assert list(tmp_path.rglob("*.c")), "the killed job should leave FFCx's lock file behind"
    jobs = [start([sys.executable, "-c", JOB], env=env) for _ in range(2)]
    assert [succeeded(finish(job)).stdout for job in jobs] == ["True\n"] * 2

    for library in tmp_path.rglob("*.so"):
        library.unlink()  # as a purge of old files does
    assert succeeded(python("-c", JOB, env=env)).stdout == "True\n"


def test_a_cache_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    run = python("-c", JOB, env={"XDG_CACHE_HOME": str(tmp_path / "file")})
    assert succeeded(run).stdout == "True\n"
