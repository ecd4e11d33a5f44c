"""How well the potentials solve the p-Laplace system, in the norm dual to H¹."""

import math

import numpy as np

from pdemedian.fem.discretisation import lengths
from pdemedian.fem.linalg.laplace import Laplace
from pdemedian.fem.linalg.linear_solvers import Breakdown
from pdemedian.fem.problem import Iterate, Problem, Stage
from pdemedian.support.arrays import Floats


def system_residual(problem: Problem, laplace: Laplace, stage: Stage, iterate: Iterate) -> float:
    """The residual of −div(|∇u_i|ᵖ⁻²∇u_i)/λ_i + (Σλu)₊/ε = ν_i. Collective.

    At p = ∞ the flow is |σ_i|∇u_i, and at ε = 0 the second term is the density ν.
    """
    gradients = problem.space.gradient(iterate.potentials)
    if math.isinf(stage.p):
        conductivity = lengths(iterate.flows)
    else:
        with np.errstate(over="ignore"):
            conductivity = lengths(gradients) ** (stage.p - 2) / problem.weights
    density = iterate.density
    if stage.eps > 0:
        density = (iterate.potentials @ problem.weights).clip(min=0) / stage.eps
    gradients *= conductivity[:, :, None]
    return defect_norm(problem, laplace, density, gradients)


def defect_norm(problem: Problem, laplace: Laplace, density: Floats, flows: Floats) -> float:
    """The largest dual norm, over the samples, of the constraint's defect. Collective."""
    space = problem.space
    defect = problem.defect(density, flows)
    missing_mass = space.node_sum(defect)
    if not np.all(space.node_sum(np.abs(defect)) < 1e100):
        return math.inf
    defect -= np.outer(space.masses / space.measure, missing_mass)
    try:
        squares = space.node_sum(defect * laplace.solve(defect, rtol=1e-3))
    except Breakdown:
        return math.inf
    return math.sqrt((np.abs(squares) + missing_mass**2).max())
