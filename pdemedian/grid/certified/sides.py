"""Chambolle and Pock's iteration for each bound, and the checks that prove the bounds.

The iteration may be in single precision, and nothing rests on it. Each check is in double
precision, and turns whatever it is given into a bound. With `weights` the fields are the samples of
one median. With None each field is a problem of its own: the difference of two samples.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from pdemedian.grid.certified import kernels, tuning
from pdemedian.grid.certified.cones import Cones, flow_cones, slope_cones
from pdemedian.grid.certified.lattice import Lattice
from pdemedian.support.arrays import Floats


class Side:
    """Both sides move `faces`, and a `level` of the median, against the `duals` of cones.

    Above, the faces hold flows and the level is the median. Below, they hold the potentials'
    differences, the level is Σ λ u, and its `price` is the median.
    """

    is_above: bool

    def __init__(
        self, lattice: Lattice, cones: Cones, loads: Floats, weights: Floats | None,
        dtype: DTypeLike,
    ) -> None:  # fmt: skip
        self.lattice, self.cones, self.weights, self.dtype = lattice, cones, weights, dtype
        self.loads, self._rounded = loads, loads.astype(dtype, copy=False)
        self.faces, self._trial = lattice.zeros(2, len(lattice.strides), dtype=dtype)
        self.duals = lattice.zeros(cones.components, dtype=dtype)
        self.level, self.price, self.median = np.zeros((3, lattice.size), dtype)
        self.steps = np.ones(lattice.count)
        self._potentials = lattice.zeros(dtype=dtype)
        self._poisson = lattice.poisson(0.0 if weights is None else tuning.KAPPA, dtype)
        self._scales, self._stencil = lattice.scales.astype(dtype), cones.weights.astype(dtype)

    def step(self, steps: Floats, relaxation: float) -> None:
        """`steps` has one for each field."""
        lattice, cones, keep = self.lattice, self.cones, float(self.is_above)
        walls, ones, xi = lattice.walls, np.ones(lattice.count), self._potentials
        if self.weights is not None:
            (self.price if keep else self.level)[...] *= float(steps[0] / self.steps[0])
            np.add(self.price, self.level if keep else 0, out=self.median)
        self.steps = steps
        gains = -steps if keep else ones / len(cones.kinds)
        lattice.run(
            kernels.gather_cones,
            *(self.duals, walls, cones.terms, self._stencil, gains, keep, self.faces, self._trial),
        )
        lattice.defect(self._trial, self._rounded, self.median, xi)
        self._poisson.solve(lattice.fields(xi), self.weights)
        lattice.run(
            kernels.move_faces,
            *(xi, walls, lattice.strides, self._scales, ones if keep else 1 / steps),
            *(keep, relaxation, self.faces, self._trial),
        )
        if self.weights is not None:
            shifts = (tuning.KAPPA * self.weights).astype(self.dtype)
            moved = xi, shifts, lattice.size, keep, relaxation, self.level, self.price, self.median
            lattice.run(kernels.step_median, *moved, fields=1)
        gains = 1 / steps if keep else steps
        lattice.run_on_cones(
            kernels.step_cones, cones, self._trial, self.duals, gains, not keep, relaxation
        )

    def _finish(self) -> None:
        """Free what only the iteration needs: the check takes as much memory again."""
        del self.duals, self._trial, self._potentials, self._poisson, self._rounded


class Above(NamedTuple):
    """Flows that carry `median` onto each field's masses, at no more than `costs`."""

    costs: Floats
    flows: Floats  # (d, fields, *shape), in masses across a cell's shortest side
    median: Floats  # its masses, flat


class Below(NamedTuple):
    """Splines, and of each the steepest slope and the integral against its field's measure."""

    coefficients: Floats  # (fields, *shape), in units of a cell's shortest side
    slopes: Floats
    earned: Floats

    def bounds(self, weights: Floats | None) -> Floats:
        """For each problem, by Kantorovich's duality. For a median Σ λ u ≤ 0."""
        earned, slopes = self.earned, self.slopes
        if weights is not None:
            earned, slopes = weights @ earned, slopes[weights > 0].max(keepdims=True)
        return earned / np.where(slopes > 0, slopes, np.inf)


class Flows(Side):
    is_above = True

    def __init__(
        self, lattice: Lattice, masses: Floats, weights: Floats | None, dtype: DTypeLike
    ) -> None:
        super().__init__(lattice, flow_cones(lattice.strides), masses, weights, dtype)
        fields = lattice.fields(masses).reshape(lattice.count, -1)
        self.mean = 0.0 if weights is None else np.einsum("i,ik->k", weights, fields).astype(dtype)

    def checked(self) -> Above:
        """Make the median a measure, and repair the flows by one solve. It ends the iteration."""
        self._finish()
        lattice, faces, median = self.lattice, self.faces.astype(float), np.zeros(self.level.size)
        if self.weights is not None:
            median = _without_debts(self.level.reshape(lattice.grid.shape).astype(float)).ravel()
        xi = lattice.defect(faces, self.loads, median, lattice.zeros())
        lattice.poisson().solve(lattice.fields(xi))
        lattice.add_gradient(xi, faces)
        # What rounding leaves of the defect has at most half the diameter to go.
        left = np.abs(lattice.defect(faces, self.loads, median, xi), out=xi)
        left = lattice.fields(left).reshape(lattice.count, -1).sum(axis=1)
        costs = lattice.unit * lattice.measure(self.cones, faces)[0]
        return Above(costs + left * lattice.grid.diameter / 2, lattice.fields(faces), median)


class Potentials(Side):
    is_above = False

    def __init__(
        self, lattice: Lattice, loads: Floats, weights: Floats | None, dtype: DTypeLike
    ) -> None:
        super().__init__(lattice, slope_cones(lattice.strides), loads, weights, dtype)

    def checked(self) -> Below:
        """Find the splines whose differences are nearest to the faces. It ends the iteration."""
        self._finish()
        lattice, faces = self.lattice, np.negative(self.faces, dtype=float)
        u = lattice.defect(faces, lattice.zeros(), np.zeros(lattice.size), lattice.zeros())
        coefficients = lattice.poisson().solve(lattice.fields(u))
        if self.weights is None:
            return self._measured(u, faces)
        level = np.einsum("i,i...->...", self.weights, coefficients)
        coefficients -= (highest := level.max())
        shifted = self._measured(u, faces)
        if shifted.bounds(self.weights) > 1:
            return shifted
        # Restoring Σ λ u ≤ 0 by a constant costs its largest excess, which is too much if the
        # samples are less than a cell apart. Flattening it, as far below its mean as it goes
        # above, costs only the excess's slope.
        excess = highest - np.average(level.ravel(), weights=np.abs(self.price))
        lattice.fields(u := u.copy())[...] -= np.maximum(level - highest, -2 * excess)
        return max(shifted, self._measured(u, faces), key=lambda one: one.bounds(self.weights)[0])

    def _measured(self, u: Floats, faces: Floats) -> Below:
        lattice = self.lattice
        faces[...] = 0
        lattice.add_gradient(u, faces)
        slopes = lattice.measure(self.cones, faces)[1]
        earned = lattice.fields(np.multiply(u, self.loads, out=faces[0]))
        return Below(lattice.fields(u), slopes, earned.reshape(lattice.count, -1).sum(axis=1))


def _without_debts(masses: Floats) -> Floats:
    """A probability near `masses`: each negative one is paid from the least block that can.

    Clipping and scaling would fetch that mass from all over the box.
    """
    if masses.size == 1:
        return np.ones_like(masses)
    even = np.pad(masses, [(0, count % 2) for count in masses.shape])
    corners = [tuple(slice(k, None, 2) for k in at) for at in np.ndindex((2,) * masses.ndim)]
    blocks = _without_debts(np.sum([even[corner] for corner in corners], axis=0))
    np.maximum(even, 0, out=even)
    np.divide(blocks, sum(even[corner] for corner in corners), out=blocks, where=blocks > 0)
    for corner in corners:
        even[corner] *= blocks
    return even[tuple(map(slice, masses.shape))]
