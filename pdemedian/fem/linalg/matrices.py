"""The methods' matrices: DOLFINx assembles one stiffness per sample, and PETSc holds the whole."""

import dolfinx
import numpy as np
import ufl
from petsc4py import PETSc

from pdemedian.fem.discretisation import Discretisation
from pdemedian.fem.linalg.form_cache import compiled
from pdemedian.support.arrays import Floats, Ints


class Stiffness:
    """Assembles ∫K∇φ·∇ψ on the scaled domain, for a tensor K per cell. Collective.

    One scalar form serves every sample, so nothing is compiled again when N changes.
    """

    def __init__(self, space: Discretisation, *, with_tensor: bool) -> None:
        d = space.ambient_dimension
        trial, test = ufl.TrialFunction(space.space), ufl.TestFunction(space.space)
        flux = ufl.grad(trial)
        if with_tensor:
            self._tensor = dolfinx.fem.Function(
                dolfinx.fem.functionspace(space.mesh, ("DG", 0, (d, d)))
            )
            self._dofs = self._tensor.function_space.dofmap.list[: len(space.cells), 0]
            flux = self._tensor * flux
        self._form = compiled(ufl.dot(flux, ufl.grad(test)) * ufl.dx, space.comm)
        self._matrix = dolfinx.fem.create_matrix(self._form)
        self._scale = space.length_scale ** (2 - space.dimension)

        starts = self._matrix.indptr[: space.owned + 1]
        self._entries = starts[-1]
        self.first_node: int = self._matrix.index_map(0).local_range[0]
        self.rows: Ints = self.first_node + np.repeat(np.arange(space.owned), np.diff(starts))
        self.columns: Ints = self._matrix.index_map(1).local_to_global(
            self._matrix.indices[: self._entries]
        )
        self.diagonal: Ints = np.flatnonzero(self.rows == self.columns)

    def assemble(self, tensors: Floats | None = None) -> Floats:
        """The values at (`rows`, `columns`), given K of shape (cells, d²) if the form has one."""
        if tensors is not None:
            self._tensor.x.array.reshape(-1, tensors.shape[1])[self._dofs] = tensors
        self._matrix.set_value(0.0)
        dolfinx.fem.assemble_matrix(self._matrix, self._form)
        self._matrix.scatter_reverse()
        return self._scale * self._matrix.data[: self._entries]


def allocate(space: Discretisation, rows: Ints, columns: Ints, block_size: int) -> PETSc.Mat:
    """An SPD matrix with `block_size` unknowns per node, to be filled by `setValuesCOO`."""
    sizes = (space.owned * block_size, space.total_nodes * block_size)
    matrix = PETSc.Mat().create(space.comm)
    matrix.setSizes((sizes, sizes), block_size)
    matrix.setType(PETSc.Mat.Type.AIJ)
    matrix.setPreallocationCOO(rows.astype(PETSc.IntType), columns.astype(PETSc.IntType))
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
    return matrix


def heaviest_node(space: Discretisation, masses: Floats) -> Ints:
    """The owned node, as an array of one or none, with the most mass of all ranks. Collective."""
    owned = masses[: space.owned]
    # Ties, which rounding could break differently on other ranks, go to the lowest label.
    heavy = np.flatnonzero(owned >= (1 - 1e-9) * space.max(owned.max(initial=0.0)))
    labels = space.node_labels[heavy]
    return heavy[labels == space.min(labels.astype(float).min(initial=np.inf))]
