"""How far one point of a study is from its reference."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from pdemedian.domains.distribute import distribute
from pdemedian.domains.mesh_data import MeshData
from pdemedian.domains.simplices import in_space
from pdemedian.fem.driver.run import guarded
from pdemedian.fem.driver.settings import Settings
from pdemedian.fem.driver.transport import transport
from pdemedian.fem.elements.lagrange import Lagrange
from pdemedian.fem.geometry.cells import Geometry
from pdemedian.fem.geometry.location import locate
from pdemedian.fem.loads.assembly import assemble_loads
from pdemedian.problems.cases import Case
from pdemedian.results.measures import cell_volumes, node_masses
from pdemedian.results.saved import SavedResult, load
from pdemedian.support.arrays import Floats
from pdemedian.support.parallel import broadcast, together

ERRORS = ("dispersion_error", "energy_error", "median_w1_error", "median_l1_error", "flow_error")

_W1_SETTINGS = Settings(tol=1e-3)
_REACH = 0.5  # of a cell: a finer mesh of a curved domain sticks out of a coarser one


@dataclass(frozen=True)
class Exact:
    dispersion: float
    case: Case | None = None


def errors_of(comm: MPI.Intracomm, folder: Path, reference: Path | Exact) -> dict[str, Any]:
    """The errors that can be measured. Fields are compared on the reference's mesh. Collective."""
    with guarded(comm):
        errors: dict[str, Any] = {}
        host = None  # the result whose mesh is used
        masses: list[Floats] = []  # of the medians, at its nodes
        with together(comm):
            if comm.rank == 0:
                host = result = load(folder)
                if isinstance(reference, Exact):
                    errors = _against_exact(result, reference)
                    masses = [result.density * node_masses(result)]
                else:
                    host = load(reference)
                    errors, masses = _against_run(result, host)
        errors, masses, eps = broadcast(comm, (errors, masses, host and host.summary["eps"]))
        exact_median = None
        if isinstance(reference, Exact):
            case = reference.case
            if case is None or case.median is None or (eps == 0 and case.median_needs_eps):
                return errors
            exact_median = case.median

        geometry = Geometry(distribute(MeshData(host.points, host.cells) if host else None, comm))
        medians = [values[geometry.nodes.labels] for values in masses]
        if exact_median is not None:
            medians.append(assemble_loads(geometry, [exact_median]).nodal[:, 0])
        moved = transport(Lagrange(geometry), medians[0], medians[1], _W1_SETTINGS)
        errors["median_w1_error"] = (
            geometry.length_scale * moved.upper_bound if moved.converged else None
        )
        errors["median_l1_error"] = geometry.nodes.sum(np.abs(medians[0] - medians[1]))
        return errors


def _against_exact(result: SavedResult, exact: Exact) -> dict[str, float]:
    summary, case = result.summary, exact.case
    errors = {"dispersion_error": abs(summary["dispersion"] - exact.dispersion)}
    if case is not None and case.energy is not None:
        exact_energy = case.energy(float(summary["p"]), summary["eps"])
        if abs(summary["length_scale"] - 1) < 1e-9:
            errors["energy_error"] = abs(float(summary["energy"]) - exact_energy)
    if case is not None and case.flows is not None:
        middles = result.points[result.cells].mean(axis=1)
        flows = case.flows(in_space(middles).T)
        errors["flow_error"] = _flow_norm(result, result.flows - flows)
    return errors


def _against_run(
    result: SavedResult, reference: SavedResult
) -> tuple[dict[str, float], list[Floats]]:
    density, flows = result.density, result.flows
    if not np.array_equal(result.points, reference.points):
        geometry = Geometry(distribute(MeshData(result.points, result.cells), MPI.COMM_SELF))
        at = locate(geometry, reference.points, _REACH)
        density = (density[geometry.nodes.labels[geometry.corners[at.cells]]] * at.hats).sum(axis=1)
        at = locate(geometry, reference.points[reference.cells].mean(axis=1), _REACH)
        flows = flows[:, geometry.cells.labels[at.cells]] * at.found[:, None]
    errors = {
        f"{key}_error": abs(float(result.summary[key]) - float(reference.summary[key]))
        for key in ("dispersion", "energy")
    }
    errors["flow_error"] = _flow_norm(reference, flows - reference.flows)
    masses = node_masses(reference)
    return errors, [values * masses / (values @ masses) for values in (density, reference.density)]


def _flow_norm(result: SavedResult, flows: Floats) -> float:
    return float(result.weights @ np.linalg.norm(flows, axis=2) @ cell_volumes(result))
