"""The gradient operator G of an element, for all samples at once."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pdemedian.fem.linalg.jit import kernel
from pdemedian.fem.linalg.layout import Layout
from pdemedian.fem.linalg.vectors import Vector, dot, read, write
from pdemedian.fem.linalg.vectors import add_outflow as add_outflow
from pdemedian.fem.linalg.vectors import gradient_at as gradient_at
from pdemedian.fem.linalg.vectors import slope as slope
from pdemedian.support.arrays import Floats, Ints

# For kernels: the stencil, the slopes by rows, the weights, and one cone's slopes as zeros.
Cones = tuple[Ints, Floats, Floats, tuple[Vector, ...]]


class Gradient:
    """(G u)_c = Σ_j slopes[c, j] (u[stencil[c, j + 1]] − u[stencil[c, 0]]) for each cone c.

    Args:
        unknowns: the layout of u, which has shape (unknowns, N). If it has private rows, there
            is one for each cone, and `stencil[c, 0]` is c.
        stencil: (cones, k + 1), the rows of u that each of this rank's cones reads.
        slopes: (cones, k, m). A field on the cones has shape (cones, N, m).
        weights: (cones,), the w of ∫f = Σ w_c f_c.
    """

    def __init__(self, unknowns: Layout, stencil: Ints, slopes: Floats, weights: Floats) -> None:
        self.unknowns, self.weights, self.width = unknowns, weights, slopes.shape[2]
        self.stencil = np.ascontiguousarray(stencil, dtype=np.int32).view(np.uint32)
        self.has_private = unknowns.total > unknowns.index_map.size_global
        self.zero: Vector = (0.0,) * self.width
        self.cones: Cones = (self.stencil, rows(slopes), weights, (self.zero,) * slopes.shape[1])

    def __call__(self, u: Floats) -> Floats:
        out = np.empty((len(self.weights), u.shape[1], self.width))
        _apply(self.cones, np.ascontiguousarray(u), rows(out))
        return out

    def lengths(self, u: Floats) -> Floats:
        out = np.empty((len(self.weights), u.shape[1]))
        _lengths(self.cones, np.ascontiguousarray(u), out)
        return out

    def adjoint(self, flows: Floats) -> Floats:
        """Gᵀ(w z), the weak form of −div σ. Collective."""
        out = np.zeros((self.unknowns.size, flows.shape[1]))
        _add_adjoint(self.cones, rows(flows), out)
        return self.unknowns.add_ghosts(out)

    def integrate(self, values: Floats) -> Any:
        """Σ w_c values[c]. Collective."""
        return self.unknowns.ranks.sum(self.weights @ values)

    def heaviest(self, masses: Floats) -> Ints:
        """The shared row, counted from the first, at or next to the most mass. Collective."""
        if self.has_private:
            others = self.stencil[:, 1:]
            masses = self.unknowns.scatter(
                others, np.repeat(masses[: len(others)], others.shape[1])
            )
        return self.unknowns.heaviest(masses) - self.unknowns.private

    @cached_property
    def pattern(self) -> tuple[Ints, Ints]:
        """Which shared unknowns meet in one of this rank's cones, as CSR's starts and columns."""
        first, size = self.unknowns.private, self.unknowns.size
        shared = self.stencil[:, int(self.has_private) :].astype(np.int32) - first
        starts = np.arange(0, shared.size + 1, shared.shape[1])
        incidence = sparse.csr_array(
            (np.ones(shared.size, dtype=bool), shared.ravel(), starts), (len(shared), size - first)
        )
        meeting = (incidence.T @ incidence + sparse.eye_array(size - first, dtype=bool)).tocsr()
        return meeting.indptr.astype(np.int64), meeting.indices.astype(np.int32)


def rows(field: Floats) -> Floats:
    """A field with its leading axes merged, as the kernels take it; a view if it is contiguous."""
    return np.ascontiguousarray(field).reshape(-1, field.shape[-1])


def lengths(vectors: Floats) -> Floats:
    return np.sqrt(np.einsum("...j,...j->...", vectors, vectors))


@kernel
def _apply(cones: Cones, u: Floats, out: Floats) -> None:
    for c in range(len(cones[0])):
        for i in range(u.shape[1]):
            write(out, c * u.shape[1] + i, 0, gradient_at(cones, c, u, i))


@kernel
def _lengths(cones: Cones, u: Floats, out: Floats) -> None:
    for c in range(len(cones[0])):
        for i in range(u.shape[1]):
            vector = gradient_at(cones, c, u, i)
            out[c, i] = math.sqrt(dot(vector, vector))


@kernel
def _add_adjoint(cones: Cones, flows: Floats, out: Floats) -> None:
    for c in range(len(cones[0])):
        for i in range(out.shape[1]):
            flow = read(flows, c * out.shape[1] + i, 0, cones[3][0])
            add_outflow(cones, c, cones[2][c], flow, i, out)
