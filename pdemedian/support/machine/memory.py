"""How much memory the ranks of a job can still take."""

import math
import os
import resource
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from mpi4py import MPI

from pdemedian.support.errors import InputError
from pdemedian.support.parallel import together

_OVERRIDE = "PDEMEDIAN_MEMORY_GB"

# While a job is split into groups: how many ranks it has in all, and on this machine.
_whole_job: ContextVar[tuple[int, int] | None] = ContextVar("whole_job", default=None)


@contextmanager
def memory_shared_by(comm: MPI.Intracomm) -> Iterator[None]:
    """Within this block, a part of `comm` counts only its ranks' share of memory. Collective."""
    token = _whole_job.set(_ranks(comm))
    try:
        yield
    finally:
        _whole_job.reset(token)


def available_bytes(comm: MPI.Intracomm) -> float:
    """For all ranks together, if each takes as much as the poorest can. Collective."""
    in_all, sharing = _whole_job.get() or _ranks(comm)
    with together(comm):
        mine = _stated_bytes() / in_all
    if math.isnan(mine):
        mine = min([*_limits_on_this_machine(), math.inf]) / sharing
        address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
        if address_space != resource.RLIM_INFINITY:
            mine = min(mine, address_space)
    return comm.size * comm.allreduce(mine, op=MPI.MIN)


def _ranks(comm: MPI.Intracomm) -> tuple[int, int]:
    neighbours = comm.Split_type(MPI.COMM_TYPE_SHARED)
    on_this_machine = neighbours.size
    neighbours.Free()
    return comm.size, on_this_machine


def _stated_bytes() -> float:
    try:
        return float(os.environ.get(_OVERRIDE, "nan")) * 1e9
    except ValueError:
        raise InputError(f"{_OVERRIDE} must be a number, not {os.environ[_OVERRIDE]!r}") from None


def _limits_on_this_machine() -> Iterator[float]:
    with suppress(ValueError, OSError):
        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(OSError, IndexError):
        yield 1024 * int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0])
    # Schedulers and containers set their limit on the job's control group, or on one above it.
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            for level in (Path(group), *Path(group).parents):
                with suppress(OSError, ValueError):
                    yield int(Path(f"/sys/fs/cgroup/{controllers}{level}", name).read_text())
