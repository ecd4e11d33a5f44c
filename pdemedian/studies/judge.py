"""A mesh's median and flows as the grid measures them."""

import numpy as np

from pdemedian.domains.mesh_data import MeshData
from pdemedian.grid.box import Grid
from pdemedian.grid.convex_domain import simplex_density
from pdemedian.grid.differences import Differences
from pdemedian.grid.masses import Sampler, SimplexDensity
from pdemedian.grid.solver import GridOptions, GridRun, minimise
from pdemedian.results.saved import SavedResult
from pdemedian.samples.kinds import MeshValues
from pdemedian.support.arrays import Floats

_DISTANCE_TOL = 1e-2  # W1 between the medians is reported, but no part of the agreement


class GridJudge:
    """For the problem that `solved` is the grid's result of, less its samples of zero weight.

    Medians are flattened masses (n). Flows are (N, *shape, d), at the cells' centres.
    """

    def __init__(self, solved: SavedResult) -> None:
        self.grid = grid = Grid.over(solved.box, solved.density.shape)
        self._solved, self._active = solved, solved.weights > 0
        self._costs = solved.fields.get("cost", np.ones(grid.shape))
        self._differences = Differences(grid.shape, grid.spacing, self._costs.ravel())
        self.weights = solved.weights[self._active]
        self.cell_price = grid.spacing.max() * self._differences.typical_cost

    def median_of(self, result: SavedResult) -> Floats:
        on_cells = "cell_density" in result.fields
        values = result.cell_density if on_cells else result.density
        return Sampler(self.grid).masses(_density(result, values, on_cells), "the mesh's median")[0]

    def flows_of(self, result: SavedResult) -> Floats:
        sampler, flows = Sampler(self.grid), result.flows[self._active]
        means = [
            [sampler.raw_masses(_density(result, part, True), "a flow")[0] for part in flow.T]
            for flow in flows
        ]
        return np.swapaxes(means, 1, 2).reshape(len(flows), *self.grid.shape, -1)

    def measure(self, median: Floats) -> GridRun:
        """The dispersion of `median`, and its flows."""
        masses = self._solved.sample_masses[self._active].reshape(len(self.weights), -1)
        options = GridOptions(self._solved.summary["tol"])
        return minimise(self._differences, masses, self.weights, options, fixed=median)

    def distance_to(self, median: Floats) -> GridRun:
        """From the grid's own."""
        own = self._solved.density.reshape(1, -1) / self._solved.density.sum()
        return minimise(
            self._differences, own, np.ones(1), GridOptions(_DISTANCE_TOL), fixed=median
        )

    def centred(self, flows: Floats) -> Floats:
        """From a certificate's flows (N, d, n), which pass through the cells' upper faces."""
        faces = flows.reshape(*flows.shape[:2], *self.grid.shape).swapaxes(0, 1)
        # The far wall has no flow, so rolling it round gives the near wall's.
        means = [(part + np.roll(part, 1, axis)) / 2 for axis, part in enumerate(faces, 1)]
        return np.stack(means, axis=-1) * self._differences.unit / self.grid.spacing.prod()

    def cost_of(self, flows: Floats) -> float:
        """Σ λ_i ∫ cost |σ_i|."""
        sizes = np.tensordot(self.weights, np.linalg.norm(flows, axis=-1), 1)
        return float((sizes * self._costs).sum() * self.grid.spacing.prod())


def _density(result: SavedResult, values: Floats, on_cells: bool) -> SimplexDensity:
    return simplex_density(MeshData(result.points, result.cells), MeshValues(values, on_cells))
