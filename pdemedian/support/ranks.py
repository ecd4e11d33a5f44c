"""Reductions over ranks, and sending rows of arrays between them."""

import math
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np

from pdemedian.support.arrays import Floats, Ints


@dataclass(frozen=True)
class Ranks:
    """Collective reductions of a number or an array, entry by entry, in double precision."""

    comm: MPI.Intracomm

    def sum(self, local: Any) -> Any:
        return self._reduce(local, MPI.SUM)

    def max(self, local: Any) -> Any:
        return self._reduce(local, MPI.MAX)

    def min(self, local: Any) -> Any:
        return self._reduce(local, MPI.MIN)

    def _reduce(self, local: Any, operation: MPI.Op) -> Any:
        total = np.array(local, dtype=float)
        self.comm.Allreduce(MPI.IN_PLACE, total, op=operation)
        return total if total.ndim else float(total)


class Route:
    """Takes each row of an array to the rank in `destinations`, and answers back. Collective."""

    def __init__(self, comm: MPI.Intracomm, destinations: Ints) -> None:
        self._comm = comm
        self._order = np.argsort(destinations, kind="stable") if comm.size > 1 else None
        self._sent = np.bincount(destinations, minlength=comm.size)
        self._received = np.array(comm.alltoall(self._sent.tolist()))

    def send(self, rows: Floats) -> Floats:
        """The rows that arrive here, by the rank that sent them and then in its order."""
        if self._order is None:
            return rows
        return self._exchange(rows[self._order], self._sent, self._received)

    def reply(self, rows: Floats) -> Floats:
        """Given an answer to each row that arrived, the answer to each row that was sent."""
        if self._order is None:
            return rows
        arrived = self._exchange(rows, self._received, self._sent)
        answers = np.empty_like(arrived)
        answers[self._order] = arrived
        return answers

    def _exchange(self, rows: Floats, sent: Ints, received: Ints) -> Floats:
        rows = np.ascontiguousarray(rows)
        arrived = np.empty((received.sum(), *rows.shape[1:]), dtype=rows.dtype)
        # Counting in rows keeps the counts within MPI's 32 bits.
        row = MPI.BYTE.Create_contiguous(math.prod(rows.shape[1:]) * rows.itemsize).Commit()
        self._comm.Alltoallv([rows, sent, row], [arrived, received, row])
        row.Free()
        return arrived
