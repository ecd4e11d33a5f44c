"""Solvers that share no numerics with the finite elements, and need neither DOLFINx nor MPI."""

from pdemedian.grid.median import grid_median
from pdemedian.reference.breakdown import breakdown_point
from pdemedian.reference.discrete.fermat_weber import geometric_median
from pdemedian.reference.discrete.linear_programs import linear_program_median, multimarginal_median
from pdemedian.reference.discrete.measures import DiscreteResult
from pdemedian.reference.discrete.sinkhorn import sinkhorn_barycenter, sinkhorn_median
from pdemedian.reference.line.median import line_median
from pdemedian.samples.line.histograms import Histogram

__all__ = [
    "DiscreteResult",
    "Histogram",
    "breakdown_point",
    "geometric_median",
    "grid_median",
    "line_median",
    "linear_program_median",
    "multimarginal_median",
    "sinkhorn_barycenter",
    "sinkhorn_median",
]
