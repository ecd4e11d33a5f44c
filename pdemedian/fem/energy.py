"""The penalized p-Laplace energy J, written once in UFL, on the scaled domain.

    J(u) = Σ ∫W(∇u_i) + (1/2ε) ∫(Σ λ_j u_j)₊² − Σ λ_i ∫u_i dν_i,        W(g) = |g|ᵖ/p

The last term is a dot product with the load vectors, so the solver adds it.
"""

from collections.abc import Callable
from typing import TypeAlias

import dolfinx
import ufl

from pdemedian.fem.problem import Problem, Stage

Expression: TypeAlias = ufl.core.expr.Expr
GradientEnergy = Callable[[Expression, Expression], Expression]


def p_laplace(gradient: Expression, p: Expression) -> Expression:
    # The tiny term keeps the second derivative from being 0/0 where the gradient vanishes.
    return (ufl.inner(gradient, gradient) + 1e-60) ** (p / 2) / p


class Energy:
    """The UFL forms of J for N potentials held as one vector field `u`."""

    def __init__(self, problem: Problem, gradient_energy: GradientEnergy = p_laplace) -> None:
        space, mesh = problem.space, problem.space.mesh
        self.u = dolfinx.fem.Function(
            dolfinx.fem.functionspace(mesh, ("Lagrange", 1, (problem.count,)))
        )
        self._p, self._eps, self.floor = (dolfinx.fem.Constant(mesh, 1.0) for _ in range(3))
        weights = dolfinx.fem.Constant(mesh, problem.weights)
        length = dolfinx.fem.Constant(mesh, space.length_scale)
        volume = length**-space.dimension
        on_cells = ufl.dx(mesh, degree=1)
        lumped = ufl.dx(mesh, scheme="vertex", degree=1)

        gradients = [ufl.variable(length * ufl.grad(self.u[i])) for i in range(problem.count)]
        densities = [gradient_energy(gradient, self._p) for gradient in gradients]
        mean = ufl.dot(weights, self.u)
        penalty = ufl.conditional(mean > 0, mean**2, 0) / (2 * self._eps)
        self.value = volume * sum(densities) * on_cells + volume * penalty * lumped
        self.gradient = ufl.derivative(self.value, self.u)

        # The Hessian vanishes where no mass moves; the floor changes steps but not the solution.
        trial, test = (
            ufl.TrialFunction(self.u.function_space),
            ufl.TestFunction(self.u.function_space),
        )
        smoothing = length**2 * ufl.inner(ufl.grad(trial), ufl.grad(test)) * self.floor * volume
        self.hessian = ufl.derivative(self.gradient, self.u, trial) + smoothing * on_cells

        # σ_i = W′(∇u_i)/λ_i, as its mean on each cell.
        cellwise = dolfinx.fem.functionspace(
            mesh, ("DG", 0, (problem.count, space.ambient_dimension))
        )
        flows = ufl.as_tensor(
            [
                ufl.diff(*pair) / weights[i]
                for i, pair in enumerate(zip(densities, gradients, strict=True))
            ]
        )
        self.flows = volume * ufl.inner(flows, ufl.TestFunction(cellwise)) * on_cells
        self.flow_dofs = cellwise.dofmap.list[: len(space.cells), 0]

    def set_stage(self, stage: Stage) -> None:
        self._p.value, self._eps.value = stage.p, stage.eps
