"""Both bounds on one lattice."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pdemedian.grid.certified import tuning
from pdemedian.grid.certified.lattice import Lattice
from pdemedian.grid.certified.sampling import Measure
from pdemedian.grid.certified.sides import Above, Below, Flows, Potentials, Side
from pdemedian.grid.certified.starts import Start, start_flows, start_potentials
from pdemedian.support.arrays import Floats

ROUNDING = 1e-13  # of the box's diameter: what normalising and summing may add to either bound


@dataclass(eq=False)
class Rung:
    """Call `upper_side` first. Each side returns its fields, and a bound for each problem."""

    lattice: Lattice
    measures: Sequence[Measure]
    weights: Floats | None
    start: Start | None
    effort: int
    goes_on: Callable[[], bool]  # asked before each step
    is_faint: bool  # the samples are so near each other that it takes double precision
    found: Start = field(init=False)  # for the next round
    _sizes: tuple[Floats, Floats] = field(init=False)

    @cached_property
    def doubts(self) -> Floats:
        """How far each problem's answer may be from that for its measures."""
        own = self._combined(np.array([one.doubt for one in self.measures]))
        return own + ROUNDING * self.lattice.grid.diameter

    def upper_side(self) -> tuple[Above, Floats]:
        lattice, where = self.lattice, (self.lattice.grid, self.lattice.threads)
        slacks = np.array([one.slack(*where) for one in self.measures])
        masses = lattice.filled(one.masses(*where) for one in self.measures)
        side = Flows(lattice, masses, self.weights, np.float64 if self.is_faint else np.float32)
        start_flows(side, self.start)
        # The first step makes the flows carry the masses, and so gives them their size.
        side.step(tuning.SPAN_ABOVE * self._flow_sizes(side)[1], 1.0)
        if self.start is None:
            side.duals[...] = side.price[...] = 0
        mean, large = self._sizes = self._flow_sizes(side)
        self._iterate(side, tuning.STEPS_ABOVE, large * tuning.SPAN_ABOVE, mean / tuning.SPAN_ABOVE)
        self.found, above = Start.left_by(side), side.checked()
        above = above._replace(costs=above.costs + slacks)
        return above, self._combined(above.costs) + self.doubts

    def lower_side(self) -> tuple[Below, Floats]:
        lattice, (mean, large) = self.lattice, self._sizes
        loads = lattice.filled(one.loads(lattice.grid, lattice.threads) for one in self.measures)
        side = Potentials(lattice, loads, self.weights, self.found.flows.dtype)
        start_potentials(side, self.start, self.found)
        self._iterate(side, tuning.STEPS_BELOW, mean, large * tuning.SPAN_BELOW)
        below = side.checked()
        self.found = replace(self.found, potentials=below.coefficients.astype(side.dtype))
        return below, lattice.unit * below.bounds(self.weights) - self.doubts

    def _iterate(self, side: Side, count: int, first: Floats, last: Floats) -> None:
        for steps in np.geomspace(first, last, count * self.effort):
            if not self.goes_on():
                break
            side.step(steps, tuning.RELAXATION)

    def _flow_sizes(self, side: Flows) -> tuple[Floats, Floats]:
        """For each field, the mean length of its problem's flows, plain and weighted by itself.

        The two are far apart where the mass moves in thin streams.
        """
        lattice, least = self.lattice, ROUNDING * self.lattice.grid.diameter / self.lattice.unit
        sums = np.maximum(self._combined(lattice.measure(side.cones, side.faces)[0]), least)
        faces = lattice.fields(side.faces).reshape(-1, lattice.count, lattice.size)
        squares = self._combined(np.einsum("aik,aik->i", faces, faces))
        mean = np.broadcast_to(sums / lattice.size, lattice.count)
        return mean, np.maximum(mean, squares / sums)

    def _combined(self, values: Floats) -> Floats:
        """From one value for each field to one for each problem."""
        return values if self.weights is None else np.array([self.weights @ values])
