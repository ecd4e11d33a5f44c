"""How much memory the ranks of a job can still take."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from mpi4py import MPI

from pdemedian.support.machine.allowance import own_bytes
from pdemedian.support.parallel import together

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
        mine = own_bytes(in_all, sharing)
    return comm.size * comm.allreduce(mine, op=MPI.MIN)


def _ranks(comm: MPI.Intracomm) -> tuple[int, int]:
    neighbours = comm.Split_type(MPI.COMM_TYPE_SHARED)
    on_this_machine = neighbours.size
    neighbours.Free()
    return comm.size, on_this_machine
