"""Carrying fields from a mesh to one that was refined from it."""

import math

import numpy as np

from pdemedian.fem.geometry.cells import Geometry, barycentric
from pdemedian.fem.geometry.location import locate
from pdemedian.fem.geometry.polynomials import Fields, Piecewise, add_rows
from pdemedian.support.arrays import Floats, Ints
from pdemedian.support.ranks import Route

_ALL = slice(None)
_NESTED = 1e-6  # how far a corner may stick out of its parent, in barycentric coordinates


class Transfer:
    """Given the rank and the index of the parent of each `fine` cell. Collective."""

    def __init__(self, coarse: Geometry, fine: Geometry, ranks: Ints, parents: Ints) -> None:
        self.coarse, self._length_scale = coarse, fine.length_scale
        self._points, self._corners = fine.points, fine.corners
        self._route = Route(fine.ranks.comm, ranks)
        self._parents = self._route.send(parents)

    def shapes(self, cells: Ints | slice = _ALL) -> Floats:
        """(cells, d + 1, d + 1), the barycentric coordinates of a cell's corners in its parent."""
        parents = self.inherit(self.coarse.points[self.coarse.corners])[cells]
        return barycentric(parents, self._points[self._corners[cells]])

    def collect(self, moments: Floats) -> Floats:
        """The moments of one sample on the coarse cells, from those on the fine ones."""
        shapes = self.shapes() if (degree := moments.ndim - 1) else np.empty(0)
        for _ in range(degree):
            moments = np.einsum("cab,ca...->cb...", shapes, moments).swapaxes(1, degree)
        totals = np.zeros((self.coarse.cells.size, *moments.shape[1:]))
        add_rows(totals, self._parents, self._route.send(moments))
        return totals

    def inherit(self, rows: Floats) -> Floats:
        """Given a row for each coarse cell, that of each fine cell's parent."""
        return self._route.reply(rows[self._parents])

    def fields(self, fields: Fields, unit: float) -> Fields:
        """The same functions on the fine mesh, whose `unit` is given."""
        ratio, d = self._length_scale / self.coarse.length_scale, self.coarse.dimension
        shapes = self.shapes()
        return Fields(
            self.restricted(fields.potentials, shapes, self.coarse.unit / unit),
            self.restricted(fields.density, shapes, ratio**d),
            self.restricted(fields.flows, shapes, ratio ** (d - 1)),
        )

    def restricted(self, field: Piecewise, shapes: Floats, factor: float = 1.0) -> Piecewise:
        values = self.inherit(factor * field.values)
        for _ in range(field.degree):
            mixed = shapes @ values.reshape(*values.shape[:2], math.prod(values.shape[2:]))
            values = mixed.reshape(values.shape).swapaxes(1, field.degree)
        return Piecewise(values, field.degree)


def find_transfer(coarse: Geometry, fine: Geometry) -> Transfer | None:
    """None unless `fine` is `coarse`, or was refined from it by any means. Collective."""
    if coarse.metric.slopes.shape[1:] != fine.metric.slopes.shape[1:]:
        return None
    places = locate(coarse, fine.points[fine.corners].mean(axis=1))
    if fine.ranks.max(not places.found.all()):
        return None
    transfer = Transfer(coarse, fine, places.ranks, places.cells)
    return transfer if fine.ranks.min(transfer.shapes().min(initial=0.0)) > -_NESTED else None
