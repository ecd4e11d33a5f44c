"""The Sample interface, and what every kind of sample is reduced to."""

from dataclasses import dataclass
from typing import Protocol

from pdemedian.fem.geometry.cells import Geometry
from pdemedian.fem.geometry.polynomials import mean_weights
from pdemedian.support.arrays import Floats


class Sample(Protocol):
    """A measure that can be integrated on a mesh, and on those that are refined from it."""

    def moments(self, geometry: Geometry, degree: int) -> "Moments":
        """Against the polynomials of `degree` 1 or 2 on each cell. Collective."""


@dataclass(frozen=True, eq=False)
class Moments:
    """One sample on this rank's cells of the scaled domain, with any total mass.

    Attributes:
        values: ∫λ_a dν (cells, d + 1) or ∫λ_a λ_b dν (cells, d + 1, d + 1), where the λ are the
            barycentric coordinates.
        squares: ∫f² (cells,), if the sample has a density f.
        exact: whether they are exact, up to rounding and `slack`.
        slack: a bound on W1 between the sample and the measure that has these moments.
        doubts: (cells, 3), for quadrature, as shares of the mass: how far two checking rules
            differ from it, and the sum of the squares of their differences on each piece.
        outside: the share of an image's mass that misses the domain.
        is_atomic: whether it is made of points.
        spills: whether it may have mass beyond the mesh, in a shape that the mesh is inscribed in.
        on_finer: the sample as it is to be integrated on a refinement of this mesh, if not as here.
        identity: equal for two samples only if they are the same.
    """

    values: Floats
    squares: Floats | None
    exact: bool = True
    slack: float = 0.0
    doubts: Floats | None = None
    outside: float = 0.0
    is_atomic: bool = False
    spills: bool = False
    note: str = ""
    on_finer: Sample | None = None
    identity: object = None

    def less_mean(self) -> Floats:
        """The quadratic moments of the sample less its mean on each cell."""
        masses = self.values.sum(axis=(1, 2), keepdims=True)
        return self.values - masses * mean_weights(2, self.values.shape[1])
