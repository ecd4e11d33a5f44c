"""How the rows of an array are spread over the ranks."""

from functools import cached_property
from typing import Any

import numpy as np

from pdemedian.support.arrays import Floats, Ints
from pdemedian.support.ordering import Ordering
from pdemedian.support.ranks import Ranks, Route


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
        self._route = None
        if index_map is not None and ranks.comm.size > 1:
            self._route = Route(ranks.comm, index_map.owners)
            first = index_map.local_range[0] - self.private
            self._originals = self._route.send(index_map.ghosts) - first

    @cached_property
    def order(self) -> Ordering:
        return Ordering(self.ranks.comm, self.labels[: self.owned])

    def repeated(self, count: int) -> "Layout":
        """Of `count` rows for each of these, which must all be private."""
        return Layout(self.ranks, (count * self.labels[:, None] + np.arange(count)).ravel())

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
        if self._route is not None:
            values[self.owned :] = self._route.reply(values[self._originals])
        return values

    def add_ghosts(self, values: Floats, operation: np.ufunc = np.add) -> Floats:
        """Add up all ranks' contributions to each row, or combine them otherwise, in place."""
        if self._route is not None:
            operation.at(values, self._originals, self._route.send(values[self.owned :]))
        return self.update_ghosts(values)
