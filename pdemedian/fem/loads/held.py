"""Samples that rank 0 alone holds, and of which each rank is sent only what its cells need."""

import hashlib
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np

from pdemedian.samples.kinds import Image, MeshValues, Points, Simplices
from pdemedian.support.arrays import Floats, Ints
from pdemedian.support.parallel import broadcast
from pdemedian.support.ranks import Route


@dataclass(frozen=True, eq=False)
class Held:
    """`sample` on rank 0 and None elsewhere, and what all ranks must know. Calls are collective."""

    sample: Any
    kind: type
    name: str
    facts: dict[str, Any]
    comm: MPI.Intracomm

    def window(self, first: Ints, last: Ints) -> Floats:
        """An image's pixels from `first` to before `last`, by axis."""
        comm, windows = self.comm, self.comm.gather(tuple(map(slice, first, last)))
        if windows is None:
            comm.Recv(mine := np.empty(last - first), source=0)
            return mine
        for rank, window in enumerate(windows[1:], 1):
            comm.Send(np.ascontiguousarray(self.sample.by_axis()[window]), rank)
        return self.sample.by_axis()[windows[0]]

    def share(self) -> tuple[Ints, Floats, Floats]:
        """An equal share of the points: their indices, coordinates and masses."""
        rows = np.empty((0, self.facts["axes"] + 1))
        if self.sample is not None:
            rows = np.column_stack([self.sample.coordinates, self.sample.masses()])
        indices = np.arange(len(rows))
        route = Route(self.comm, indices * self.comm.size // max(len(rows), 1))
        rows = route.send(rows)
        return route.send(indices), rows[:, :-1], rows[:, -1]

    def at(self, labels: Ints) -> Floats:
        """A field's values at the nodes or cells with these `labels`."""
        route = Route(self.comm, np.zeros(len(labels), dtype=int))
        asked = route.send(labels)
        return route.reply(
            np.empty(0) if self.sample is None else self.sample.values[asked].astype(float)
        )


def _checksum(values: Floats) -> bytes:
    return hashlib.sha256(np.ascontiguousarray(values).data).digest()


def hold(comm: MPI.Intracomm, sample: Any) -> Any:
    """Rank 0's `sample` as all ranks should get it: `Held` if it may be large. Collective."""
    facts: dict[str, Any] | None = None
    if comm.rank == 0 and isinstance(sample, Image):
        values = sample.by_axis()
        peak = values.max()
        facts = {"shape": values.shape, "box": sample.box, "peak": peak, "sum": values.sum()}
        facts["checksum"] = _checksum(sample.values / peak), values.shape, sample.box
    elif comm.rank == 0 and isinstance(sample, MeshValues):
        facts = {"on_cells": sample.on_cells}
    elif comm.rank == 0 and isinstance(sample, Points) and not isinstance(sample, Simplices):
        coordinates, masses = sample.coordinates, sample.masses()
        facts = {"axes": coordinates.shape[1], "used": coordinates.any(axis=0).tolist()}
        rows = np.column_stack([coordinates, masses / masses.max()])
        facts["checksum"] = _checksum(rows), coordinates.shape
    told = broadcast(comm, (type(sample), sample.name, facts) if facts else (sample,))
    return told[0] if len(told) == 1 else Held(sample if comm.rank == 0 else None, *told, comm)
