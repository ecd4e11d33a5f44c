"""A mesh result, or one rank's part of it, as the plain arrays that files and pictures need."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from pdemedian.domains.simplices import measures
from pdemedian.results.streams import Rows, Stream
from pdemedian.support.arrays import Floats, Ints


class Part:
    """This class is the whole. A subclass that is one of several makes the methods collective.

    Attributes:
        fields: as in a saved result, on this part's nodes and cells. One with a row for each
            sample may be a list.
        owned: how many of the first nodes are no other part's to count.
    """

    def __init__(self, summary: dict[str, Any], fields: Mapping[str, Any]) -> None:
        self.summary, self.fields = summary, fields
        self.points: Floats = fields["points"]
        self.cells: Ints = fields["cells"]
        self.owned = len(self.points)

    @contextmanager
    def in_step(self) -> Iterator[None]:
        """An error of one part within this block is raised by all."""
        yield

    def sum(self, values: Any) -> Any:
        """Over the parts, entry by entry. An array may be overwritten."""
        return values

    def max(self, values: Any) -> Any:
        """As `sum`."""
        return values

    def add_shared(self, on_nodes: Floats) -> Floats:
        """Add up what the parts have at each node."""
        return on_nodes

    def numbers(self, nodes: Ints) -> Ints:
        """Where these nodes stand in the files. Not collective."""
        return nodes

    def stream(self, rows: Rows, *, on_cells: bool) -> Stream:
        """The whole array, in the order of the files, of which `rows` makes this part's."""
        return Stream.of(rows, len(self.cells) if on_cells else self.owned)

    @cached_property
    def volumes(self) -> Floats:
        sizes = Stream.of(lambda rows: measures(self.points[self.cells[rows]]), len(self.cells))
        return sizes.whole()

    @cached_property
    def node_masses(self) -> Floats:
        """The lumped mass m_k = ∫φ_k."""
        return self.lumped(self.volumes)

    def lumped(self, on_cells: Floats) -> Floats:
        """Share each cell's amount equally among its nodes."""
        totals = np.zeros(len(self.points))
        for corner in self.cells.T:
            totals += np.bincount(corner, on_cells, len(totals))
        return self.add_shared(totals / self.cells.shape[1])

    @cached_property
    def box(self) -> Floats:
        """(2, D): the lower and the upper corner of the whole mesh."""
        lower, upper = self.points.min(0, initial=np.inf), self.points.max(0, initial=-np.inf)
        return self.max(np.array([-lower, upper])) * [[-1], [1]]
