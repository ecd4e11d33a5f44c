"""The prolongations of geometric multigrid: from an element to the nodes, and down the meshes."""

import numpy as np
from petsc4py import PETSc

from pdemedian.fem.geometry.cells import Geometry
from pdemedian.fem.linalg.layout import Layout
from pdemedian.support.arrays import Floats, Ints

_LEAST_COARSENING = 3  # a level that saves less is passed over
_SMALL = 400  # nodes, which one factorisation solves faster than a further level


def prolongations(
    geometry: Geometry, unknowns: Layout, from_nodes: tuple[Ints, Ints] | None
) -> list[PETSc.Mat]:
    """From the coarsest level up. Collective; the caller destroys them.

    `from_nodes` is shared rows of `unknowns`, and for each the nodes that it is the mean of.
    """
    steps = []
    if from_nodes is not None:
        rows, nodes = from_nodes
        shares = np.full(nodes.shape, 1 / nodes.shape[1])
        steps.append(_matrix(unknowns, rows, geometry.nodes, _global(geometry, nodes), shares))
    coarsening = np.inf
    while geometry.from_coarser is not None and geometry.nodes.total > _SMALL:
        transfer, corners = geometry.from_coarser, geometry.dimension + 1
        coarse = transfer.coarse
        rows, where = np.unique(geometry.corners, return_index=True)
        cells = where // corners
        columns = transfer.inherit(_global(coarse, coarse.corners))[cells]
        shares = transfer.shapes(cells)[np.arange(len(cells)), where % corners].round(6)
        step = _matrix(geometry.nodes, rows, coarse.nodes, columns, shares)
        if coarsening < _LEAST_COARSENING:
            above = steps.pop()
            steps.append(above.matMult(step))
            above.destroy()
            step.destroy()
        else:
            steps.append(step)
        coarsening, geometry = np.divide(*steps[-1].getSize()), coarse
    return steps[::-1]


def _global(geometry: Geometry, nodes: Ints) -> Ints:
    every = np.arange(geometry.nodes.size, dtype=np.int32)
    return geometry.nodes.index_map.local_to_global(every)[nodes]


def _matrix(fine: Layout, rows: Ints, coarse: Layout, columns: Ints, shares: Floats) -> PETSc.Mat:
    """Each row may be listed by many cells and ranks, always with the same entries."""
    rows, first = np.unique(rows, return_index=True)
    copies = fine.scatter(fine.private + rows, np.ones(len(rows)))[fine.private + rows]
    shares, columns = shares[first] / copies[:, None], columns[first]
    row, entry = np.nonzero(shares)
    rows = fine.index_map.local_to_global(rows.astype(np.int32))
    matrix = PETSc.Mat().create(fine.ranks.comm)
    matrix.setSizes([(x.index_map.size_local, x.index_map.size_global) for x in (fine, coarse)])
    matrix.setType(PETSc.Mat.Type.AIJ)
    matrix.setPreallocationCOO(*(x.astype(PETSc.IntType) for x in (rows[row], columns[row, entry])))
    matrix.setValuesCOO(shares[row, entry])
    return matrix
