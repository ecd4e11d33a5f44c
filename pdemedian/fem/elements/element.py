"""What an element gives the methods, which see nothing else of the mesh."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from pdemedian.fem.elements.levels import prolongations
from pdemedian.fem.geometry.cells import Geometry
from pdemedian.fem.geometry.metric import Metric
from pdemedian.fem.geometry.polynomials import Fields, Piecewise, mean_weights
from pdemedian.fem.linalg.gradient import Gradient
from pdemedian.fem.linalg.layout import Layout
from pdemedian.fem.linalg.system import System
from pdemedian.fem.loads.assembly import Loads
from pdemedian.fem.loads.moments import Moments
from pdemedian.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Iterate:
    """The unknowns of N samples on the scaled domain, with their ghosts up to date."""

    potentials: Floats  # u: (unknowns, N)
    density: Floats  # ν: (sites,)
    flows: Floats  # z: (cones, N, m)

    def copy(self) -> "Iterate":
        return Iterate(self.potentials.copy(), self.density.copy(), self.flows.copy())


class Element(ABC):
    """The operators G and E of the cone programs

        max Σ λ_i b_i·u_i       over |G u_i| ≤ 1 on each cone, and E Σ λ_i u_i ≤ 0
        min Σ λ_i Σ w |z_i|     over Gᵀ(w z_i) + Eᵀ(m ν) = b_i, and ν ≥ 0

    E gives u at the sites, where the density lives. By default they are the first rows of u, and on
    a cell the coefficients of a `Piecewise` polynomial of `degree`. Creating an element is
    collective, and so are its methods. It keeps m as `masses`.

    Args:
        metric: the cost. G holds its inverse, so z is A σ.
        gradient: G, with its weights w and the layout of the unknowns.
        cones, sites: the layouts of z and of ν.
        coefficients: (cells, d + 1, …) with `degree` axes of corners: the sites of each cell.
    """

    name: ClassVar[str]
    degree: ClassVar[int]
    has_form: ClassVar[bool] = False  # whether `Energy` is J on this element
    needs_moments: ClassVar[int] = 2  # of this degree, for its loads and its bounds
    # Of the continuous problem: "lower" if its potentials are continuous and G bounds their
    # gradient everywhere, "upper" if it gives `flow_costs`.
    proves: ClassVar[str | None] = None
    certifier: ClassVar[Any] = None  # the element that gives `certify` its lower bound
    order: ClassVar[int] = 2  # in h, of its bound on smooth samples
    system: ClassVar[type[System]] = System  # what its `gradient` needs

    def __init__(
        self,
        geometry: Geometry,
        metric: Metric,
        gradient: Gradient,
        cones: Layout,
        sites: Layout,
        coefficients: Ints,
    ) -> None:
        self.geometry, self.gradient, self.coefficients = geometry, gradient, coefficients
        self.unknowns, self.cones, self.sites = gradient.unknowns, cones, sites
        self.ranks, self.dimension, self.measure = sites.ranks, geometry.dimension, geometry.measure
        self._means = mean_weights(self.degree, self.dimension + 1)
        self.masses = sites.scatter(coefficients, np.multiply.outer(geometry.volumes, self._means))
        self.metric, self.smallest_scale = metric, geometry.smallest_scale
        self.has_spread = geometry.metric.spread is not None  # whether the cost varies in cells
        # Beyond the cost of any usual path.
        self.reach = 10 * geometry.dearest * geometry.extent / geometry.length_scale

    @abstractmethod
    def fields(self, iterate: Iterate) -> Fields:
        """The functions that an iterate stands for."""

    @abstractmethod
    def iterate(self, fields: Fields) -> Iterate:
        """An iterate near `fields`, which may come from any element on these cells."""

    def proved_share(self, potentials: Floats) -> float:
        """How much of the lower bound of these `potentials` holds for the continuous problem."""
        if self.proves != "lower":
            return 0.0
        if self.metric.spread is None:
            return 1.0
        # They must respect the least cost in each cell, and not only its mean.
        sizes, least = self.gradient.lengths(potentials), self.metric.spread[:, :1]
        steepest, needed = self.ranks.max([x.max(initial=0.0) for x in (sizes, sizes / least)])
        return steepest / (needed or 1.0)

    def flow_costs(self, samples: list[Moments], iterate: Iterate, loss: float) -> Floats:
        """(cells, N): at least what each cell adds to W1 from the median to each sample.

        Bounding the integrals may add about `loss` to each sum.
        """
        raise NotImplementedError

    def from_nodes(self) -> tuple[Ints, Ints] | None:
        """Shared rows of u, and the nodes whose mean each is for a linear u; None at the nodes."""
        return None

    def prolongations(self) -> list[Any]:
        """PETSc's matrices for geometric multigrid, which the caller destroys; maybe none."""
        return prolongations(self.geometry, self.unknowns, self.from_nodes())

    def mean_flows(self, z: Floats) -> Floats:
        """The part of z that is A σ."""
        return z

    def levelled(self, potentials: Floats) -> Floats:
        """With no gradient outside that part."""
        return potentials

    def evened(self, iterate: Iterate) -> Iterate:
        """As feasible, and with less of the density's noise, at a small cost in dispersion."""
        return iterate

    @staticmethod
    def energy_certifier(has_penalty: bool) -> Any:
        """As `certifier`, for the energy. `has_penalty` says whether ε > 0."""
        raise NotImplementedError

    def at_sites(self, potentials: Floats) -> Floats:
        """E."""
        return potentials[: self.sites.size]

    def from_sites(self, values: Floats) -> Floats:
        """Eᵀ, less the last rows if they are zero."""
        return values

    def loads(self, samples: Loads) -> Floats:
        """(unknowns, N)."""
        if self.unknowns is self.geometry.nodes:
            return samples.nodal
        return np.column_stack([self.load(moments.values) for moments in samples.moments])

    def load(self, moments: Floats) -> Floats:
        """b (unknowns,), from a sample's moments on each cell, of `degree` or more."""
        lowered = moments.sum(axis=tuple(range(1 + self.degree, moments.ndim)))
        load = self.sites.scatter(self.coefficients, lowered)
        return np.pad(load, (0, self.unknowns.size - self.sites.size))

    def averaged(self, field: Piecewise) -> Floats:
        """At each site, the mean by volume of what the cells round it give. It keeps the mass."""
        values = field.of_degree(self.degree, self.dimension + 1)
        own = values.shape[1 + self.degree :]
        shares = np.multiply.outer(self.geometry.volumes, self._means)
        means = np.empty((self.sites.size, *own))
        for index in np.ndindex(own):
            totals = self.sites.scatter(self.coefficients, shares * values[..., *index])
            means[:, *index] = totals / self.masses
        return means
