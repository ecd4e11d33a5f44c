"""Starting each side on a lattice from what a coarser one found."""

from dataclasses import dataclass, replace

import numpy as np

from pdemedian.grid.box import Grid
from pdemedian.grid.certified import kernels, tuning
from pdemedian.grid.certified.lattice import Lattice
from pdemedian.grid.certified.sampling import Pixels
from pdemedian.grid.certified.sides import Flows, Potentials
from pdemedian.grid.certified.transfer import interpolation, resampled
from pdemedian.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Start:
    """Arrays in the units of `grid`. `flows` and `directions` have shape (d, fields, *shape)."""

    grid: Grid
    flows: Floats
    directions: Floats
    median: Floats
    surplus: Floats  # the median less the samples' mean
    price: Floats  # of the median's sign, for a step of 1
    potentials: Floats | None = None  # (fields, *shape), once the lower side has run

    @classmethod
    def left_by(cls, side: Flows) -> "Start":
        lattice = side.lattice
        directions = lattice.fields(side.duals[: len(lattice.strides)]).copy()
        price, surplus = side.price / float(side.steps[0]), side.level - side.mean
        return cls(
            lattice.grid, lattice.fields(side.faces).copy(), directions, side.level, surplus, price
        )

    def of(self, fields: Ints) -> "Start":
        if self.potentials is None or len(fields) == len(self.potentials):
            return self
        flows, directions = self.flows[:, fields], self.directions[:, fields]
        return replace(self, flows=flows, directions=directions, potentials=self.potentials[fields])

    def carried(self, values: Floats, lattice: Lattice, gain: float, across: int = -1) -> Floats:
        """Interpolate values at the centres, or on the faces `across` an axis."""
        counts = enumerate(zip(self.grid.shape, lattice.grid.shape, strict=True))
        matrices = [
            interpolation(*pair, k == across, gain if k == 0 else 1.0) for k, pair in counts
        ]
        return resampled(values, matrices, lattice.threads)


def start_flows(side: Flows, start: Start | None) -> None:
    """Only the median's difference from the mean is carried, since that may be very small."""
    lattice = side.lattice
    side.level[...] = side.mean
    if start is None:
        return
    share, finer = start.grid.size / lattice.size, start.grid.spacing.min() / lattice.unit
    for axis, (flow, direction) in enumerate(zip(start.flows, start.directions, strict=True)):
        lattice.fields(side.faces[axis])[...] = start.carried(flow, lattice, share * finer, axis)
        lattice.fields(side.duals[axis])[...] = start.carried(direction, lattice, 1.0)
    if side.weights is not None:
        shape = start.grid.shape
        side.level += start.carried(start.surplus.reshape(shape), lattice, share).ravel()
        side.price[...] = start.carried(start.price.reshape(shape), lattice, finer).ravel()


def start_potentials(side: Potentials, start: Start | None, found: Start) -> None:
    """The duals start from what the upper side has `found` on the same lattice."""
    lattice, ones = side.lattice, np.ones(side.lattice.count)
    lattice.fields(side.faces)[...] = found.flows
    lattice.run_on_cones(kernels.step_cones, side.cones, side.faces, side.duals, ones, False, 1.0)
    side.faces[...], u = 0, lattice.zeros(dtype=side.dtype)
    if start is not None and start.potentials is not None:
        finer = start.grid.spacing.min() / lattice.unit
        lattice.fields(u)[...] = start.carried(start.potentials, lattice, finer)
        lattice.add_gradient(u, side.faces)
    if side.weights is not None:
        # The splines see the median blurred, as they do the samples.
        blurred = Pixels(lattice.grid, found.median.reshape(lattice.grid.shape).clip(min=0))
        side.price[...] = median = blurred.loads(lattice.grid, lattice.threads).ravel()
        level = np.einsum("i,i...->...", side.weights.astype(u.dtype), lattice.fields(u)).ravel()
        side.level[...] = tuning.KAPPA * (level - (level * median).sum() / median.sum())
