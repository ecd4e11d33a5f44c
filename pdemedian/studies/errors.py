"""How far one point of a study is from its reference."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from pdemedian.domains.distribute import distribute
from pdemedian.domains.mesh_data import MeshData
from pdemedian.domains.simplices import in_space
from pdemedian.fem.driver.distances.transport import transport
from pdemedian.fem.driver.settings import DEFAULT_ELEMENT, ELEMENTS, Settings
from pdemedian.fem.geometry.cells import Geometry, barycentric
from pdemedian.fem.geometry.location import locate
from pdemedian.fem.geometry.polynomials import rule
from pdemedian.fem.loads.assembly import assemble_loads
from pdemedian.fem.loads.simplices import OnSimplices
from pdemedian.problems.cases import Case
from pdemedian.results.measures import cell_volumes, node_masses
from pdemedian.results.saved import SavedResult, load
from pdemedian.support.arrays import Floats
from pdemedian.support.parallel import broadcast, guarded, together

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
        masses: list[Floats] = []  # of the medians, at its nodes or, for `mixed`, in its cells
        with together(comm):
            if comm.rank == 0:
                host = result = load(folder)
                if isinstance(reference, Exact):
                    errors = _against_exact(result, reference)
                    masses = [_masses(result)]
                else:
                    host = load(reference)
                    errors, masses = _against_run(result, host)
        errors, masses, summary = broadcast(comm, (errors, masses, host.summary if host else {}))
        exact_median = None
        if isinstance(reference, Exact):
            case = reference.case
            if case is None or case.median is None:
                return errors
            if case.median_needs_eps and summary["eps"] == 0:
                return errors
            exact_median = case.median

        geometry = Geometry(distribute(MeshData(host.points, host.cells) if host else None, comm))
        kind: Any = ELEMENTS[summary.get("element", DEFAULT_ELEMENT)]
        element = kind(geometry)
        sites = element.sites
        medians = [values[sites.labels] for values in masses]
        if exact_median is not None:
            loads = assemble_loads(geometry, [exact_median], element.needs_moments)
            medians.append(element.loads(loads)[: sites.size, 0])
        first, second = (np.pad(own, (0, element.unknowns.size - sites.size)) for own in medians)
        moved = transport(element, first, second, _W1_SETTINGS)
        errors["median_w1_error"] = (
            geometry.length_scale * moved.upper_bound if moved.converged else None
        )
        errors["median_l1_error"] = sites.sum(np.abs(medians[0] - medians[1]))
        return errors


def _masses(result: SavedResult) -> Floats:
    if "cell_density" in result.fields:
        return result.cell_density * cell_volumes(result)
    return result.density * node_masses(result)


def _against_exact(result: SavedResult, exact: Exact) -> dict[str, float]:
    summary, case = result.summary, exact.case
    errors = {"dispersion_error": abs(summary["dispersion"] - exact.dispersion)}
    if case is not None and case.energy is not None:
        exact_energy = case.energy(float(summary["p"]), summary["eps"])
        if abs(summary["length_scale"] - 1) < 1e-9:
            errors["energy_error"] = abs(float(summary["energy"]) - exact_energy)
    if case is not None and case.flows is not None:
        middles = result.points[result.cells].mean(axis=1)
        errors |= _flow_errors(result, result.flows, case.flows(in_space(middles).T))
    return errors


def _against_run(
    result: SavedResult, reference: SavedResult
) -> tuple[dict[str, float], list[Floats]]:
    masses, flows = _masses(result), result.flows
    if not all(np.array_equal(result.fields[k], reference.fields[k]) for k in ("points", "cells")):
        geometry = _whole(result)
        masses = _carried_median(result, geometry, reference)
        at = locate(geometry, reference.points[reference.cells].mean(axis=1), _REACH)
        cells = geometry.cells.labels[at.cells]
        flows = flows[:, cells]
        if "flow_coefficients" in result.fields:  # a cell's mean would be of first order only
            flows = _mean_flows(result, geometry, reference)
        flows = flows * at.found[:, None]
    errors = {
        f"{key}_error": abs(float(result.summary[key]) - float(reference.summary[key]))
        for key in ("dispersion", "energy")
    }
    errors |= _flow_errors(reference, flows, reference.flows)
    return errors, [values / values.sum() for values in (masses, _masses(reference))]


def _mean_flows(result: SavedResult, geometry: Geometry, reference: SavedResult) -> Floats:
    """The means of the quadratic flows of `result` over the reference's cells."""
    hats, shares = rule(geometry.dimension, 2)
    points = (hats @ reference.points[reference.cells]).reshape(-1, reference.points.shape[1])
    cells = geometry.cells.labels[locate(geometry, points, _REACH).cells]
    own = barycentric(result.points[result.cells[cells]], points[:, None])[:, 0]
    values = np.einsum("ncabx,ca,cb->ncx", result.flow_coefficients[:, cells], own, own)
    return shares @ values.reshape(len(values), -1, len(shares), values.shape[2])


def _carried_median(result: SavedResult, geometry: Geometry, reference: SavedResult) -> Floats:
    """The masses of the median of `result`, which has that `geometry`, on the reference's mesh."""
    if "cell_density" not in result.fields:
        at = locate(geometry, reference.points, _REACH)
        corners = geometry.nodes.labels[geometry.corners[at.cells]]
        return (result.density[corners] * at.hats).sum(axis=1) * node_masses(reference)
    # By overlaps: values at points would miss a median that fills only a few small cells.
    target = _whole(reference)
    values = result.fields.get("corner_density", result.cell_density[:, None])
    median = OnSimplices(result.points[result.cells], values, int(values.shape[1] > 1))
    masses = median.moments(target, 1).values.sum(axis=1)
    return masses[np.argsort(target.cells.labels)]


def _whole(result: SavedResult) -> Geometry:
    return Geometry(distribute(MeshData(result.points, result.cells), MPI.COMM_SELF))


def _flow_errors(host: SavedResult, flows: Floats, right: Floats) -> dict[str, float]:
    error, size = (
        float(host.weights @ np.linalg.norm(x, axis=2) @ cell_volumes(host))
        for x in (flows - right, right)
    )
    return {"flow_error": error} | ({"flow_relative_error": error / size} if size else {})
