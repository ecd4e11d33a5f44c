"""Elements whose cells have several cones, and several private unknowns or sites inside them."""

import numpy as np

from pdemedian.fem.linalg.gradient import Gradient
from pdemedian.fem.linalg.layout import Layout
from pdemedian.support.arrays import Floats, Ints


class CellGradient(Gradient):
    """A `Gradient` whose cones come in cells, each of which has one stencil.

    Args:
        rows: (cells, k), the cell's `private` unknowns and then its shared ones.
        slopes: (cells, cones, k − 1, m), and weights: (cells, cones), as for `Gradient`.
        at_sites: (sites, k), E on each cell.
    """

    def __init__(
        self,
        unknowns: Layout,
        rows: Ints,
        private: int,
        slopes: Floats,
        weights: Floats,
        at_sites: Floats,
    ) -> None:
        stencil = rows.repeat(slopes.shape[1], axis=0)
        by_cone = slopes.reshape(-1, *slopes.shape[2:])
        super().__init__(unknowns, stencil, by_cone, weights.ravel())
        self.rows, self.private, self.at_sites = rows, private, at_sites
        self.cones_in_cell = slopes.shape[1]

    def heaviest(self, masses: Floats) -> Ints:
        in_cells = np.pad(masses, (0, self.unknowns.size - len(masses)))[self.rows].sum(axis=1)
        shared = self.rows[:, self.private :]
        around = self.unknowns.scatter(shared, in_cells.repeat(shared.shape[1]))
        return self.unknowns.heaviest(around) - self.unknowns.private
