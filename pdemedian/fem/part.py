"""One rank's part of a result, and how its rows reach rank 0 in the order of the files."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from mpi4py import MPI

import numpy as np

from pdemedian.fem.geometry.cells import Geometry
from pdemedian.results.formats.paraview import paraview_file
from pdemedian.results.part import Part
from pdemedian.results.saved import Writers, result_files
from pdemedian.results.streams import Rows, Stream, slices
from pdemedian.support.arrays import Floats, Ints
from pdemedian.support.ordering import Ordering
from pdemedian.support.parallel import all_or_abort, together
from pdemedian.support.sorting import sorted_positions

T = TypeVar("T")

_ON_NODES = ("points", "sample_masses", "density", "potentials")


class RankPart(Part):
    """Every method is collective, and so is creating it. `fields` lack the mesh.

    Streams are read on rank 0, within `lead`. The ranks sort one array at a time into blocks, and
    hand it over in chunks. So only rank 0 needs to see the folder, even a temporary one.
    """

    def __init__(
        self, geometry: Geometry, summary: dict[str, Any], fields: Mapping[str, Any]
    ) -> None:
        self._comm, self._nodes = geometry.ranks.comm, geometry.nodes
        with all_or_abort(self._comm):
            self._numbers, cells, self._orders = _file_order(geometry)
        if "corner_density" in fields:  # these have axes of corners, which the files may reorder
            order = (cells[:, :, None] == geometry.corners[:, None]).argmax(axis=2)
            own, coefficients = np.arange(len(cells))[:, None], fields["flow_coefficients"]
            fields = {
                **fields,
                "corner_density": fields["corner_density"][own, order],
                "flow_coefficients": [
                    x[own[:, None], order[:, :, None], order[:, None]] for x in coefficients
                ],
            }
        super().__init__(summary, {"points": geometry.points, "cells": cells, **fields})
        self.owned = geometry.nodes.owned
        self._sources: list[tuple[Stream, Ordering]] = []
        self._block = np.empty(0)
        self._all_know = False

    @contextmanager
    def in_step(self) -> Iterator[None]:
        self._all_know = False
        try:
            yield
        except Exception:
            if self._all_know:
                raise
            with together(self._comm):  # meets the others in their next `_meet`
                raise
        self._meet()

    def sum(self, values: Any) -> Any:
        return self._reduce(values, MPI.SUM)

    def max(self, values: Any) -> Any:
        return self._reduce(values, MPI.MAX)

    def add_shared(self, on_nodes: Floats) -> Floats:
        self._meet()
        return self._nodes.add_ghosts(on_nodes)

    def numbers(self, nodes: Ints) -> Ints:
        return self._numbers[nodes]

    def stream(self, rows: Rows, *, on_cells: bool) -> Stream:
        own, order = super().stream(rows, on_cells=on_cells), self._orders[on_cells]
        self._sources.append((own, order))
        chunks = partial(self._chunks, len(self._sources) - 1)
        return Stream((order.size, *own.shape[1:]), own.dtype, chunks)

    def field_streams(self) -> dict[str, Stream]:
        """The arrays of `fields.npz`."""
        streams = {}
        for name, values in self.fields.items():
            stream = partial(self.stream, on_cells=name not in _ON_NODES)
            if name == "weights":
                streams[name] = Stream.of(values.__getitem__, len(values))
            elif name == "cells":
                streams[name] = stream(lambda rows: self.numbers(self.cells[rows]))
            elif isinstance(values, list):
                streams[name] = Stream.stacked([stream(row.__getitem__) for row in values])
            else:
                streams[name] = stream(values.__getitem__)
        return streams

    def files(self) -> Writers:
        """What writes the result's files, within `lead`."""
        with self.in_step():
            return result_files(self.summary, self.field_streams(), paraview_file(self))

    def lead(self, action: Callable[[], T]) -> T | None:
        """Run `action` on rank 0, while the others serve the streams made so far.

        It may read them in any order, break off and start again. Its error is raised on all.
        """
        while self._comm.rank and (request := self._comm.bcast(None)):
            self._answer(*request)
        with together(self._comm):
            try:
                return None if self._comm.rank else action()
            finally:
                self._block = np.empty(0)
                if self._comm.rank == 0:
                    self._comm.bcast(None)

    def _chunks(self, source: int) -> Iterator[Floats]:
        for rows in (None, *slices(self._sources[source][1].size)):
            yield from self._answer(*self._comm.bcast((source, rows)))

    def _answer(self, source: int, rows: slice | None) -> list[Floats]:
        """Sort an array into blocks, or give rank 0 these rows of it."""
        own, order = self._sources[source]
        if rows is not None:
            start, stop = (max(end - order.block_start, 0) for end in (rows.start, rows.stop))
            mine = self._block[start:stop]
            pieces = self._comm.gather(mine if len(mine) else None) or []
            return [piece for piece in pieces if piece is not None]
        self._block = np.empty(0)
        try:
            with together(self._comm):
                values = own.whole()
        except Exception:
            if self._comm.rank == 0:
                raise
            return []  # rank 0 has the error too, and says what comes next
        with all_or_abort(self._comm):
            self._block = order.to_block(values)
        return []

    def _reduce(self, values: Any, operation: MPI.Op) -> Any:
        total = np.require(values, requirements=["C", "W"])
        self._meet()
        self._comm.Allreduce(MPI.IN_PLACE, total, op=operation)
        return total[()]

    def _meet(self) -> None:
        """Raise here if another rank has failed, and would not come to the next exchange."""
        self._all_know = True
        with together(self._comm):
            pass
        self._all_know = False


def _file_order(geometry: Geometry) -> tuple[Ints, Ints, tuple[Ordering, Ordering]]:
    """The number of each node, the cells' corners, and the orders of the nodes and the cells."""
    comm, nodes, cells = geometry.ranks.comm, geometry.nodes, geometry.corners
    if geometry.has_own_order:
        numbers = nodes.with_ghosts(nodes.order.positions()).astype(np.int64)
        return numbers, cells, (nodes.order, geometry.cells.order)
    # Order by coordinates, since DOLFINx numbers a refined mesh differently on other ranks.
    keys = [*geometry.points[: nodes.owned].T[::-1], nodes.labels[: nodes.owned]]
    positions = sorted_positions(comm, [keys[0] + 1j * keys[1], *keys[2:]])
    numbers = nodes.with_ghosts(positions).astype(np.int64)

    def ascending(rows: slice) -> Ints:
        return np.take_along_axis(cells[rows], numbers[cells[rows]].argsort(axis=1), axis=1)

    corners = Stream.of(ascending, len(cells)).whole()
    keys = [numbers[corner] for corner in corners.T]
    if nodes.total < 2**31:  # two numbers fit into one key, which halves the sorting
        pairs = zip(keys[::2], [*keys[1::2], 0], strict=False)
        keys = [(first << 32) + second for first, second in pairs]
    orders = Ordering(comm, positions), Ordering(comm, sorted_positions(comm, keys))
    return numbers, corners, orders
