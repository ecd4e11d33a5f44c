"""From samples of any kind to their loads on an element, b_i[k] = ∫φ_k dν_i."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pdemedian.fem.geometry.cells import Geometry
from pdemedian.fem.loads.kinds import Given, as_sample, identity
from pdemedian.fem.loads.moments import Moments
from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError, warn

_NOTABLE_LOSS = 1e-6


@dataclass(eq=False)
class Loads:
    """N samples of mass 1 on one geometry."""

    nodal: Floats  # (nodes, N): the loads of the hat functions
    moments: list[Moments] = field(default_factory=list)  # with values only if of degree 2
    names: list[str] = field(default_factory=list)

    def on_finer(self, geometry: Geometry) -> "Loads":
        """On a geometry that was refined from this one's. Collective."""
        loads = Loads(np.empty((geometry.nodes.size, len(self.names))), names=self.names)
        for before, name in zip(self.moments, self.names, strict=True):
            assert before.on_finer is not None
            moments = before.on_finer.moments(geometry, 2)
            moments = replace(moments, on_finer=moments.on_finer or before.on_finer)
            moments = replace(moments, outside=before.outside, identity=before.identity)
            loads.add(geometry, moments, name)
        return loads

    def on_coarser(self, geometry: Geometry) -> "Loads":
        """On the geometry that this one's `geometry` was refined from, to start a solve with."""
        transfer, corners = geometry.from_coarser, geometry.corners
        loads = Loads(np.empty((transfer.coarse.nodes.size, len(self.names))), names=self.names)
        cells_at = geometry.nodes.scatter(corners, np.ones(corners.shape))
        for load, fine, name in zip(self.nodal.T, self.moments, self.names, strict=True):
            values = fine.values if fine.values.ndim == 3 else (load / cells_at)[corners]
            loads.add(transfer.coarse, Moments(transfer.collect(values), None), name)
        return loads

    def add(self, geometry: Geometry, moments: Moments, name: str) -> None:
        is_linear = moments.values.ndim == 2
        linear = moments.values if is_linear else moments.values.sum(axis=2)
        load = geometry.nodes.scatter(geometry.corners, linear)
        # Above degree 1, non-negative coefficients still allow small undershoots between them.
        load = load.clip(min=0) if is_linear else load
        mass = geometry.nodes.sum(load)
        if not np.isfinite(mass):
            raise InputError(f"{name}: the sample's mass is not finite")
        if mass <= 0:
            raise InputError(f"{name}: the sample is empty: it has no mass on the mesh")
        self.nodal[:, len(self.moments)] = load / mass
        squares = None if is_linear or moments.squares is None else moments.squares / mass / mass
        values = np.empty(0) if is_linear else moments.values / mass
        doubts = moments.doubts
        if doubts is not None:  # at the nodes they take less room
            shares = (np.repeat(x, linear.shape[1]) / linear.shape[1] for x in doubts.T)
            doubts = np.column_stack([geometry.nodes.scatter(geometry.corners, x) for x in shares])
        on_finer = None if is_linear else moments.on_finer
        self.moments.append(
            replace(moments, values=values, squares=squares, doubts=doubts, on_finer=on_finer)
        )


def assemble_loads(geometry: Geometry, samples: Sequence[Given], degree: int = 1) -> Loads:
    """With moments of `degree` 1 or 2. Collective."""
    loads = Loads(np.empty((geometry.nodes.size, len(samples))))
    for index, given in enumerate(samples):
        loads.names.append(name := _name(given, index))
        sample = as_sample(geometry, given, name, degree)
        moments = sample.moments(geometry, degree)
        known: dict = {"on_finer": moments.on_finer or sample, "identity": identity(given, sample)}
        loads.add(geometry, replace(moments, **known), name)
        if moments.outside > _NOTABLE_LOSS and geometry.ranks.comm.rank == 0:
            lost = f"{100 * moments.outside:.3g}% of the mass is outside the domain"
            warn(f"{name}: {lost} and is left out")
    return loads


def _name(sample: Given, index: int) -> str:
    name = getattr(sample, "name", None)
    defaults = ("f", "image", "points", "formula", "field")
    return name if isinstance(name, str) and name not in defaults else f"sample {index + 1}"
