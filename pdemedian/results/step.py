"""The progress of a run."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Step:
    """What a callback is told after each step."""

    p: float
    eps: float
    method: str  # the one stepping now, which may be another that starts the chosen one
    iteration: int
    gap: float  # the best relative Fenchel gap so far in this stage
    tol: float
    element: str  # "quadratic" while the lower bound of `certify` is solved for
    nodes: int  # of the mesh of this level, or the cells of the lattice
