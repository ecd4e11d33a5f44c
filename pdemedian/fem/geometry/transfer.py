"""Carrying fields from a mesh to one that was refined from it."""

import numpy as np

from pdemedian.fem.geometry.cells import Geometry, barycentric
from pdemedian.fem.geometry.location import locate
from pdemedian.fem.geometry.polynomials import Fields, Piecewise
from pdemedian.support.arrays import Floats, Ints
from pdemedian.support.ranks import Route

_NESTED = 1e-6  # how far a corner may stick out of its parent, in barycentric coordinates


class Transfer:
    """Given the rank and the index of the parent of each `fine` cell. Collective.

    `shapes` (cells, d + 1, d + 1) holds the barycentric coordinates of a cell's corners in it.
    """

    def __init__(self, coarse: Geometry, fine: Geometry, ranks: Ints, parents: Ints) -> None:
        self.coarse, self.fine = coarse, fine
        self._route = Route(fine.ranks.comm, ranks)
        self._parents = self._route.send(parents)
        self.shapes = barycentric(
            self.inherit(coarse.points[coarse.corners]), fine.points[fine.corners]
        )

    def inherit(self, rows: Floats) -> Floats:
        """Given a row for each coarse cell, that of each fine cell's parent."""
        return self._route.reply(rows[self._parents])

    def fields(self, fields: Fields) -> Fields:
        """The same functions on the fine mesh, and in its unit of length."""
        ratio, d = self.fine.length_scale / self.coarse.length_scale, self.fine.dimension
        return Fields(
            self._restricted(fields.potentials, 1 / ratio),
            self._restricted(fields.density, ratio**d),
            self._restricted(fields.flows, ratio ** (d - 1)),
        )

    def _restricted(self, field: Piecewise, factor: float) -> Piecewise:
        values = factor * self.inherit(field.values)
        for _ in range(field.degree):
            values = np.einsum("cab,cb...->ca...", self.shapes, values).swapaxes(1, field.degree)
        return Piecewise(values, field.degree)


def find_transfer(coarse: Geometry, fine: Geometry) -> Transfer | None:
    """None unless `fine` is `coarse`, or was refined from it by any means. Collective."""
    if coarse.slopes.shape[1:] != fine.slopes.shape[1:]:
        return None
    places = locate(coarse, fine.points[fine.corners].mean(axis=1))
    if fine.ranks.max(not places.found.all()):
        return None
    transfer = Transfer(coarse, fine, places.ranks, places.cells)
    return transfer if fine.ranks.min(transfer.shapes.min(initial=0.0)) > -_NESTED else None
