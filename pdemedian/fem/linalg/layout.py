"""How the rows of an array are spread over the ranks."""

import math
from functools import cached_property
from typing import Any

import dolfinx
import numpy as np

from pdemedian.support.arrays import Floats, Ints
from pdemedian.support.ordering import Ordering
from pdemedian.support.ranks import Ranks


class Layout:
    """A rank holds its `private` rows, then the shared ones that it owns, then its ghosts.

    `labels` name all of these rows, the same on any number of ranks. `index_map` describes the
    shared ones, if there are any. All methods are collective.
    """

    def __init__(self, ranks: Ranks, labels: Ints, index_map: Any = None) -> None:
        self.ranks, self.labels, self.index_map = ranks, labels, index_map
        self.size = self.owned = self.private = len(labels)
        if index_map is not None:
            self.owned -= index_map.num_ghosts
            self.private = self.owned - index_map.size_local
        self.total = int(ranks.sum(self.owned))
        self._buffers: dict[int, dolfinx.la.Vector] = {}

    @cached_property
    def order(self) -> Ordering:
        return Ordering(self.ranks.comm, self.labels[: self.owned])

    def sum(self, values: Floats, weights: Floats | None = None) -> Any:
        """Over all rows, each counted once."""
        own = values[: self.owned]
        return self.ranks.sum(own.sum(axis=0) if weights is None else weights[: self.owned] @ own)

    def heaviest(self, masses: Floats) -> Ints:
        """This rank's copy, if it has one, of the row with the most mass."""
        # Ties, which rounding could break differently on other ranks, go to the lowest label.
        heavy = masses >= (1 - 1e-9) * self.ranks.max(masses.max(initial=0.0))
        first = self.ranks.min(self.labels[heavy].astype(float).min(initial=np.inf))
        return np.flatnonzero(self.labels == first)

    def scatter(self, rows: Ints, shares: Floats) -> Floats:
        """Add up the `shares` of all ranks at their `rows`. The two have one shape."""
        totals = np.bincount(rows.ravel(), shares.ravel(), minlength=self.size)
        return self.add_ghosts(totals.astype(float, copy=False))

    def with_ghosts(self, owned: Floats) -> Floats:
        values = np.empty((self.size, *owned.shape[1:]))
        values[: self.owned] = owned
        return self.update_ghosts(values)

    def update_ghosts(self, values: Floats) -> Floats:
        """Copy the owners' values to the ghosts, in place."""
        return self._exchange(values, add_first=False)

    def add_ghosts(self, values: Floats) -> Floats:
        """Add up all ranks' contributions to each row, in place."""
        return self._exchange(values, add_first=True)

    def _exchange(self, values: Floats, *, add_first: bool) -> Floats:
        if self.index_map is not None and self.ranks.comm.size > 1:
            width, shared = math.prod(values.shape[1:]), values[self.private :]
            if width not in self._buffers:
                self._buffers[width] = dolfinx.la.vector(self.index_map, width)
            buffer = self._buffers[width]
            buffer.array[:] = shared.ravel()
            if add_first:
                buffer.scatter_reverse(dolfinx.la.InsertMode.add)
            buffer.scatter_forward()
            shared[...] = buffer.array.reshape(shared.shape)
        return values
