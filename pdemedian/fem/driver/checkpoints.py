"""Saving where a run stands, and taking it up again only for the same problem."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import dolfinx
import numpy as np

from pdemedian.fem.driver.inputs import Inputs
from pdemedian.fem.driver.settings import Settings
from pdemedian.fem.elements.element import Iterate
from pdemedian.fem.energy import Energy, Stage
from pdemedian.fem.linalg.form_cache import compiled
from pdemedian.fem.methods.method import State, Work
from pdemedian.fem.problem import Problem
from pdemedian.results.checkpoint import read_arrays, read_header, write_checkpoint
from pdemedian.results.summary import plain
from pdemedian.support.errors import InputError
from pdemedian.support.parallel import on_root

Records = list[dict[str, Any]]  # of the finished stages

_SAME = 1e-9  # loads and sums differ by rounding between numbers of ranks
_ROWS = {"unknowns": "nodes", "sites": "nodes", "cones": "cells"}


class Checkpoints:
    """All methods are collective."""

    def __init__(self, path: Path, inputs: Inputs, problem: Problem, settings: Settings) -> None:
        self._path, self._problem = path, problem
        self._geometry = geometry = inputs.geometry
        self._layouts = {"nodes": geometry.nodes, "cells": geometry.cells}
        self._orders = {rows: layout.order for rows, layout in self._layouts.items()}
        self._corners = np.sort(geometry.nodes.labels[geometry.corners], axis=1).astype(float)
        self._identity = {
            "mesh": [geometry.nodes.total, geometry.cells.total, *geometry.slopes.shape[1:]],
            "weights": problem.weights.tolist(),
            "length_scale": geometry.length_scale,
            "schedule": [[stage.p, stage.eps] for stage in settings.schedule],
            "energy": _energy_values(inputs, problem, settings),
        }
        self._energy_name = getattr(settings.gradient_energy, "__name__", "p-Laplace")

    def save(self, finished: Records, state: State, work: Work) -> None:
        iterate = state.iterate
        arrays = {
            "nodes": {"points": self._geometry.points, "loads": self._problem.loads},
            "cells": {"corners": self._corners, "flows": iterate.flows},
        }
        arrays["nodes"] |= {"potentials": iterate.potentials, "density": iterate.density}
        for kind, named in state.arrays.items():
            arrays[_ROWS[kind]] |= named
        owned = {
            rows: {name: values[: self._layouts[rows].owned] for name, values in named.items()}
            for rows, named in arrays.items()
        }
        header = {
            "problem": self._identity,
            "energy": self._energy_name,
            "method": state.method,
            "numbers": state.numbers,
            "finished": finished,
            "work": asdict(work),
        }
        write_checkpoint(self._geometry.ranks.comm, self._path, header, owned, self._orders)

    def load(self) -> tuple[Records, State, Work] | None:
        geometry, ranks, path = self._geometry, self._geometry.ranks, self._path
        header = on_root(ranks.comm, lambda: read_header(path) if path.exists() else None)
        if header is None:
            return None
        self._require(header["energy"] == self._energy_name, "energy")
        for name, there in header["problem"].items():
            theirs, mine = np.array(there, dtype=float), np.array(self._identity[name])
            same = theirs.shape == mine.shape and np.allclose(theirs, mine, _SAME, 0, True)
            self._require(same, f"{name.replace('_', ' ')}: {there} there, {plain(mine)} here")

        arrays = {
            rows: {name: self._layouts[rows].with_ghosts(values) for name, values in named.items()}
            for rows, named in read_arrays(ranks.comm, path, header, self._orders).items()
        }
        on_nodes, on_cells = arrays["nodes"], arrays["cells"]
        moved = np.abs(on_nodes["points"] - geometry.points).max(initial=0.0) / geometry.extent
        rewired = not np.array_equal(on_cells["corners"], self._corners)
        self._require(ranks.max(max(moved, rewired)) <= _SAME, "mesh")
        changed = geometry.nodes.sum(np.abs(on_nodes["loads"] - self._problem.loads))
        self._require(changed.max() <= _SAME, "samples")

        iterate = Iterate(on_nodes["potentials"], on_nodes["density"], on_cells["flows"])
        if self._identity["energy"] and "energy" not in header["problem"]:
            return [], State(iterate), Work()  # known by its name alone: trust none of its figures
        by_kind = {kind: arrays[rows] for kind, rows in _ROWS.items()}
        state = State(iterate, header["method"], by_kind, header["numbers"])
        return header["finished"], state, Work(**header["work"])

    def _require(self, same: bool, what: str) -> None:
        if not same:
            raise InputError(
                f"{self._path}: this checkpoint belongs to another problem (it differs in its "
                f"{what}): choose another folder, or start afresh with --overwrite and no --resume"
            )


def _energy_values(inputs: Inputs, problem: Problem, settings: Settings) -> list[float]:
    """A user's energy at a few rough potentials: closures of one name differ only by values."""
    if settings.gradient_energy is None:
        return []
    energy, ranks = Energy(problem, settings.gradient_energy), inputs.geometry.ranks
    form, values = compiled(energy.value, ranks.comm), []
    for p, height in ((2, 1e-3), (3, 3e-2), (5, 1)):
        energy.set_stage(Stage(p, 1.0))
        # Potentials that are not positive leave out the penalty.
        energy.u.x.array[:] = np.repeat(height * (np.cos(inputs.phases()) - 1), problem.count)
        values.append(ranks.sum(dolfinx.fem.assemble_scalar(form)))
    return values
