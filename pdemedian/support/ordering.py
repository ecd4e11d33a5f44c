"""Moving rows between their owners and an order that does not depend on the number of ranks."""

from mpi4py import MPI

import numpy as np

from pdemedian.support.arrays import Floats, Ints


class Ordering:
    """Sorts the rows that ranks own by a global label, each rank holding one block of them.

    Labels are distinct and non-negative, and may have gaps. All methods are collective.
    """

    def __init__(self, comm: MPI.Intracomm, labels: Ints) -> None:
        self._comm = comm
        labels = np.asarray(labels, dtype=np.int64)
        span = comm.allreduce(int(labels.max(initial=0)), op=MPI.MAX) + 1
        destinations = labels * comm.size // span
        self._sending_order = np.argsort(destinations, kind="stable")
        self._sent = np.bincount(destinations, minlength=comm.size)
        self._received = np.array(comm.alltoall(self._sent.tolist()))
        arrived = self._exchange(labels[self._sending_order], self._sent, self._received)
        self._sorting = np.argsort(arrived)
        self.block_size = arrived.size
        self.block_start: int = comm.exscan(arrived.size) or 0
        self.size: int = comm.allreduce(arrived.size)

    def to_block(self, owned: Floats) -> Floats:
        arrived = self._exchange(owned[self._sending_order], self._sent, self._received)
        return arrived[self._sorting]

    def from_block(self, block: Floats) -> Floats:
        leaving = np.empty_like(block)
        leaving[self._sorting] = block
        arrived = self._exchange(leaving, self._received, self._sent)
        owned = np.empty_like(arrived)
        owned[self._sending_order] = arrived
        return owned

    def positions(self) -> Ints:
        """Where each owned row stands in the sorted whole."""
        return self.from_block(self.block_start + np.arange(self.block_size))

    def gather(self, owned: Floats) -> Floats:
        """All rows in order on rank 0, and none elsewhere. For output, never for a solve."""
        block = self.to_block(owned)
        to_root = np.zeros(self._comm.size, dtype=int)
        to_root[0] = self.block_size
        return self._exchange(block, to_root, np.array(self._comm.alltoall(to_root.tolist())))

    def _exchange(self, rows: Floats, sent: Ints, received: Ints) -> Floats:
        if self._comm.size == 1:
            return rows
        rows = np.ascontiguousarray(rows)
        arrived = np.empty((received.sum(), *rows.shape[1:]), dtype=rows.dtype)
        # Counting in rows keeps the counts within MPI's 32 bits.
        row = MPI.BYTE.Create_contiguous(int(np.prod(rows.shape[1:])) * rows.itemsize).Commit()
        self._comm.Alltoallv([rows, sent, row], [arrived, received, row])
        row.Free()
        return arrived
