"""The penalized p-Laplace energy of Carlier, Chenchene and Eichinger, on the scaled domain.

    J(u) = Σ ∫W(∇u_i) + (1/2ε) ∫(Σ λ_j u_j)₊² − Σ λ_i ∫u_i dν_i,        W(g) = |g|ᵖ/p

W is written once, in `p_laplace`. `Energy` differentiates it in UFL, and `PowerLaw` derives from it
what the other methods and the bounds need.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import dolfinx
import numpy as np
import ufl
from scipy.optimize import brentq

from pdemedian.fem.linalg.jit import kernel
from pdemedian.fem.problem import Problem
from pdemedian.support.arrays import Floats

Expression: TypeAlias = ufl.core.expr.Expr
GradientEnergy = Callable[[Expression, Expression], Expression]


def p_laplace(gradient: Expression, p: Expression) -> Expression:
    # The tiny term keeps the second derivative from being 0/0 where the gradient vanishes.
    return (ufl.inner(gradient, gradient) + 1e-60) ** (p / 2) / p


class PowerLaw:
    """W as a function of the slope a = |∇u|, which carries the flux f = λ|σ| = c aᵖ⁻¹.

    At p = ∞ it is the constraint a ≤ 1.
    """

    def __init__(self, p: float) -> None:
        self.p, self.q = p, 1 / (1 - 1 / p)
        self.c = p * float(p_laplace(ufl.as_vector([1.0]), p)(())) if math.isfinite(p) else 1.0

    def slope(self, flux: Any) -> Any:
        return (flux / self.c) ** (1 / (self.p - 1))

    def conductivity(self, slope: Floats) -> Floats:
        """f/a."""
        return self.c * slope ** (self.p - 2)

    def conjugate(self, flux: Floats) -> Floats:
        """W*(f), the cost of a flux."""
        return flux * self.slope(flux) / self.q if self.q > 1 else flux

    def linearised(self, slope: Floats, size: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """The k and ρ of Δa = k Δμ + ρ, from the law in logarithms at a and μ = |σ|."""
        if math.isinf(self.p):
            return np.zeros_like(slope), 1 - slope
        wanted = np.log(weights * size / self.c) / (self.p - 1)
        return slope / ((self.p - 1) * size), slope * (wanted - np.log(slope))

    def best_multiple(self, power: float, quadratic: float, linear: float) -> tuple[float, float]:
        """The x ≥ 0 that maximises linear x − quadratic x² − power W(x), and that maximum."""
        p, power = self.p, self.c * power
        if linear <= 0:
            return 0.0, 0.0
        x = 1.0 if math.isinf(p) else (linear / power) ** (1 / (p - 1))

        def excess(x: float) -> float:
            return power * x ** (p - 1) + 2 * quadratic * x - linear

        if x == 1:  # p is so large that the root cannot be told from 1
            x = min(1.0, linear / (2 * quadratic)) if quadratic > 0 else 1.0
        elif excess(x) > 0:
            x = brentq(excess, 0.0, x, xtol=1e-300, rtol=1e-15)
        return x, x * linear - x * x * quadratic - x**p * power / p


@kernel
def shrink(squares: Floats, compliances: Floats, p: float, step: float) -> None:
    """The proximal map of W*: turn each ℓ² into x/ℓ, where x + step a(λx) = ℓ.

    The `compliances` λ/c repeat along the rows.
    """
    if math.isinf(p):
        for k in range(squares.size):
            squares[k] = 1 - step / max(math.sqrt(squares[k]), step)
        return
    for k in range(squares.size):
        length, weight = math.sqrt(squares[k]) + 1e-300, compliances[k % compliances.size]
        # In a the equation is convex, so Newton's method falls to the root from above.
        a = min(length / step, (weight * length) ** (1 / (p - 1)))
        for _ in range(100):
            power = a ** (p - 2) / weight
            change = ((power + step) * a - length) / ((p - 1) * power + step)
            a -= change
            if change * p <= 1e-7 * a:
                break
        squares[k] = max(0.0, 1 - step * a / length)


@dataclass(frozen=True)
class Stage:
    """One step of continuation."""

    p: float
    eps: float

    @cached_property
    def law(self) -> PowerLaw:
        return PowerLaw(self.p)

    @property
    def is_limit(self) -> bool:
        return math.isinf(self.p) and self.eps == 0

    def __str__(self) -> str:
        return f"p = {self.p:g}, eps = {self.eps:g}"


LIMIT = Stage(math.inf, 0.0)


class Energy:
    """The UFL forms of J for N potentials in one vector field `u`, less the term in the loads."""

    def __init__(self, problem: Problem, gradient_energy: GradientEnergy | None = None) -> None:
        geometry, count = problem.element.geometry, problem.count
        mesh = geometry.mesh
        space = dolfinx.fem.functionspace(mesh, ("Lagrange", 1, (count,)))
        self.u = dolfinx.fem.Function(space)
        self._p, self._eps, self.floor = (dolfinx.fem.Constant(mesh, 1.0) for _ in range(3))
        weights = dolfinx.fem.Constant(mesh, problem.weights)
        length = dolfinx.fem.Constant(mesh, geometry.length_scale)
        volume = length**-geometry.dimension
        on_cells = ufl.dx(mesh, degree=1)
        lumped = ufl.dx(mesh, scheme="vertex", degree=1)

        shape = (geometry.ambient_dimension,) * 2
        to_cones = length * ufl.Identity(shape[0])
        if geometry.cost is not None:  # on a surface, A⁻¹ must be taken within it
            to_cones = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0, shape)))
            corners = geometry.points[geometry.corners]
            edges = corners[:, 1:] - corners[:, :1]
            dofs = to_cones.function_space.dofmap.list[: geometry.cells.size, 0]
            inverses = geometry.metric.slopes.swapaxes(1, 2) @ edges
            to_cones.x.array.reshape(-1, *shape)[dofs] = inverses
        gradients = [ufl.variable(to_cones * ufl.grad(self.u[i])) for i in range(count)]
        densities = [(gradient_energy or p_laplace)(gradient, self._p) for gradient in gradients]
        mean = ufl.dot(weights, self.u)
        penalty = ufl.conditional(mean > 0, mean**2, 0) / (2 * self._eps)
        self.value = volume * sum(densities) * on_cells + volume * penalty * lumped
        self.gradient = ufl.derivative(self.value, self.u)

        # The Hessian vanishes where no mass moves; the floor changes steps but not the solution.
        trial, test = ufl.TrialFunction(space), ufl.TestFunction(space)
        mapped = (ufl.grad(function) * to_cones.T for function in (trial, test))
        smoothing = ufl.inner(*mapped) * self.floor * volume
        self.hessian = ufl.derivative(self.gradient, self.u, trial) + smoothing * on_cells

        # σ_i = W′(∇u_i)/λ_i, as its mean on each cell.
        cellwise = dolfinx.fem.functionspace(mesh, ("DG", 0, (count, geometry.ambient_dimension)))
        flows = [ufl.diff(densities[i], gradients[i]) / weights[i] for i in range(count)]
        self.flows = volume * ufl.inner(ufl.as_tensor(flows), ufl.TestFunction(cellwise)) * on_cells
        self.flow_dofs = cellwise.dofmap.list[: geometry.cells.size, 0]

    def set_stage(self, stage: Stage) -> None:
        self._p.value, self._eps.value = stage.p, stage.eps
