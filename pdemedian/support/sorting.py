"""Sorting rows that are spread over the ranks, with no rank holding them all."""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np

from pdemedian.support.arrays import Floats, Ints
from pdemedian.support.ranks import Route

_SAMPLES_PER_RANK = 256


def sorted_positions(comm: MPI.Intracomm, keys: Sequence[Floats]) -> Ints:
    """Where each of this rank's rows stands once all are sorted by `keys`. Collective.

    The first key counts most, and shares the rows out, so it should seldom repeat. It may be
    complex: NumPy then compares the real parts first.
    """
    first = keys[0]
    picked = np.random.default_rng(0).choice(first, min(len(first), _SAMPLES_PER_RANK))
    samples = np.sort(np.concatenate(comm.allgather(picked)))
    borders = samples[np.arange(1, comm.size) * len(samples) // comm.size]
    route = Route(comm, np.searchsorted(borders, first))
    order = np.lexsort([route.send(key) for key in reversed(keys)])
    positions = np.empty_like(order)
    positions[order] = (comm.exscan(len(order)) or 0) + np.arange(len(order))
    return route.reply(positions)
