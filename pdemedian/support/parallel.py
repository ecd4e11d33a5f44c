"""Failing together: an error on one rank is raised on all, or ends the job."""

import pickle
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TypeVar

from mpi4py import MPI
from mpi4py.util import pkl5

from pdemedian.support.machine.launch import end_all_ranks
from pdemedian.support.machine.threads import one_thread

T = TypeVar("T")

_PATIENCE_SECONDS = 10.0


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Run a block that does not communicate; if it fails on any rank, raise on all. Collective."""
    failure: Exception | None = None
    try:
        yield
    except Exception as error:
        failure = error
    first = comm.allreduce(comm.size if failure is None else comm.rank, op=MPI.MIN)
    if first == comm.size:
        return
    shared = comm.bcast(_portable(failure) if comm.rank == first else None, root=first)
    raise failure if failure is not None and comm.rank == first else shared


def on_root(comm: MPI.Comm, function: Callable[[], T]) -> T:
    """Call `function` on rank 0 and give its value, or its error, to every rank. Collective."""
    with together(comm):
        value = function() if comm.rank == 0 else None
    return broadcast(comm, value)  # type: ignore[return-value]


def broadcast(comm: MPI.Comm, value: T) -> T:
    """Give every rank the value of rank 0. Collective.

    Arrays travel as buffers: `comm.bcast` copies them into one pickle, which before MPI 4 cannot
    exceed 2 GiB.
    """
    if comm.size == 1:
        return value
    received = pkl5.Comm(comm).bcast(value)
    return value if comm.rank == 0 else received


@contextmanager
def all_or_abort(comm: MPI.Intracomm) -> Iterator[None]:
    """Let an error pass if every rank raises one; otherwise end the job. Collective.

    The last defence for blocks that communicate, where the other ranks would wait for ever.
    """
    if comm.size == 1:
        yield
        return
    failed = comm.Dup()
    try:
        yield
    except Exception:
        everyone = failed.Ibarrier()
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not everyone.Test():
            if time.monotonic() > deadline:
                traceback.print_exc()
                end_all_ranks(3)
            time.sleep(0.005)
        raise
    finally:
        failed.Free()


@contextmanager
def guarded(comm: MPI.Intracomm) -> Iterator[ExitStack]:
    """The setting of every solve. What goes on the stack is closed by all ranks, or by none."""
    with one_thread(), ExitStack() as stack, all_or_abort(comm):
        yield stack


def _portable(error: Exception | None) -> Exception:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__} on another rank: {error}")
