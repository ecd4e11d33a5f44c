"""How well the potentials solve the p-Laplace system, in the norm dual to H¹."""

import math

import numpy as np

from pdemedian.fem.elements.element import Iterate
from pdemedian.fem.energy import Stage
from pdemedian.fem.linalg.gradient import lengths
from pdemedian.fem.linalg.linear_solvers import Breakdown
from pdemedian.fem.linalg.system import System
from pdemedian.fem.problem import Problem
from pdemedian.support.arrays import Floats


def system_residual(problem: Problem, laplace: System, stage: Stage, iterate: Iterate) -> float:
    """The residual of −div(|∇u_i|ᵖ⁻²∇u_i)/λ_i + (Σλu)₊/ε = ν_i. Collective.

    At p = ∞ the flow is |σ_i|∇u_i, and at ε = 0 the second term is the density ν.
    """
    gradients = problem.element.gradient(iterate.potentials)
    if math.isinf(stage.p):
        conductivity = lengths(iterate.flows)
    else:
        with np.errstate(over="ignore"):
            conductivity = stage.law.conductivity(lengths(gradients)) / problem.weights
    density = iterate.density
    if stage.eps > 0:
        density = problem.mean(iterate.potentials).clip(min=0) / stage.eps
    gradients *= conductivity[:, :, None]
    return defect_norm(problem, laplace, density, gradients)


def defect_norm(problem: Problem, laplace: System, density: Floats, flows: Floats) -> float:
    """The largest dual norm, over the samples, of the constraint's defect. Collective."""
    unknowns, defect = problem.element.unknowns, problem.defect(density, flows)
    if not np.all(unknowns.sum(np.abs(defect)) < 1e100):
        return math.inf
    missing_mass = problem.balanced(defect)
    if laplace.scales is not None:
        laplace.assemble(None, 0 * problem.element.masses)
    try:
        squares = unknowns.sum(defect * laplace.solve(defect, rtol=1e-3))
    except Breakdown:
        return math.inf
    return math.sqrt((np.abs(squares) + missing_mass**2).max())
