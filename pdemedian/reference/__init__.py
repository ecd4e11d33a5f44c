"""Solvers that share no numerics with the finite elements, and need neither DOLFINx nor MPI."""

from pdemedian.reference.breakdown import breakdown_point
from pdemedian.reference.discrete import DiscreteResult
from pdemedian.reference.fermat_weber import geometric_median
from pdemedian.reference.line import line_median
from pdemedian.reference.linear_programs import linear_program_median, multimarginal_median
from pdemedian.reference.on_grid import grid_median
from pdemedian.reference.sinkhorn import sinkhorn_barycenter, sinkhorn_median
from pdemedian.samples.histograms import Histogram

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
