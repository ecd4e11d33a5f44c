"""Moving rows between their owners and an order that does not depend on the number of ranks."""

from mpi4py import MPI

import numpy as np

from pdemedian.support.arrays import Floats, Ints
from pdemedian.support.ranks import Route


class Ordering:
    """Sorts the rows that ranks own by a global label, each rank holding one block of them.

    Labels are non-negative, and may have gaps. All methods are collective.
    """

    def __init__(self, comm: MPI.Intracomm, labels: Ints) -> None:
        self._comm = comm
        labels = np.asarray(labels, dtype=np.int64)
        span = comm.allreduce(int(labels.max(initial=0)), op=MPI.MAX) + 1
        self._route = Route(comm, labels // -(-span // comm.size))
        self._sorting = np.argsort(self._route.send(labels))
        self.block_size = self._sorting.size
        self.block_start: int = comm.exscan(self.block_size) or 0
        self.size: int = comm.allreduce(self.block_size)

    def to_block(self, owned: Floats) -> Floats:
        return self._route.send(owned)[self._sorting]

    def from_block(self, block: Floats) -> Floats:
        leaving = np.empty_like(block)
        leaving[self._sorting] = block
        return self._route.reply(leaving)

    def positions(self) -> Ints:
        """Where each owned row stands in the sorted whole."""
        return self.from_block(self.block_start + np.arange(self.block_size))

    def without_gaps(self) -> "Ordering":
        """The same order, in the blocks that any rows labelled 0, 1, 2, … fall into."""
        return Ordering(self._comm, self.positions())
