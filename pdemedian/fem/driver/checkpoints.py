"""Saving where a run stands, and taking it up again only for the same problem."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from pdemedian.fem.methods.attempt import Work
from pdemedian.fem.methods.method import State
from pdemedian.fem.problem import Iterate, Problem, Stage
from pdemedian.results.checkpoint import read_arrays, read_header, write_checkpoint
from pdemedian.results.summary import plain
from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError
from pdemedian.support.parallel import on_root

_SAME = 1e-9  # loads and sums differ by rounding between numbers of ranks


@dataclass(frozen=True, eq=False)
class Position:
    """A place in a schedule: the stages that are finished, and the state in the next one."""

    state: State
    finished: list[dict[str, Any]] = field(default_factory=list)
    work: Work = field(default_factory=Work)


class Checkpoints:
    """All methods are collective."""

    def __init__(self, path: Path, problem: Problem, schedule: list[Stage], energy: str) -> None:
        self.path = path
        self._problem = problem
        space = problem.space
        self._orders = {"nodes": space.node_order, "cells": space.cell_order}
        self._identity = {
            "mesh": [
                space.total_nodes,
                space.total_cells,
                space.dimension,
                space.ambient_dimension,
            ],
            "weights": problem.weights.tolist(),
            "length_scale": space.length_scale,
            "schedule": [[stage.p, stage.eps] for stage in schedule],
        }
        self._energy = energy

    def save(self, position: Position) -> None:
        space, state = self._problem.space, position.state
        iterate = state.iterate
        on_nodes = {"points": space.points, "loads": self._problem.loads}
        on_nodes |= {
            "potentials": iterate.potentials,
            "density": iterate.density,
            **state.node_fields,
        }
        arrays = {
            "nodes": {name: values[: space.owned] for name, values in on_nodes.items()},
            "cells": {"corners": self._corners(), "flows": iterate.flows, **state.cell_fields},
        }
        header = {
            "problem": self._identity,
            "energy": self._energy,
            "method": state.method,
            "numbers": state.numbers,
            "finished": position.finished,
            "work": asdict(position.work),
        }
        write_checkpoint(space.comm, self.path, header, arrays, self._orders)

    def load(self) -> Position | None:
        space = self._problem.space
        header = on_root(space.comm, lambda: read_header(self.path) if self.path.exists() else None)
        if header is None:
            return None
        for name, mine in self._identity.items():
            theirs = np.array(header["problem"][name], dtype=float)
            same = theirs.shape == np.shape(mine) and np.allclose(theirs, mine, rtol=_SAME, atol=0)
            self._require(
                same,
                f"{name.replace('_', ' ')}: {header['problem'][name]} there, {plain(mine)} here",
            )
        self._require(header["energy"] == self._energy, "energy")

        arrays = read_arrays(space.comm, self.path, header, self._orders)
        on_nodes = {name: space.with_ghosts(values) for name, values in arrays["nodes"].items()}
        on_cells = arrays["cells"]
        moved = space.max(np.abs(on_nodes.pop("points") - space.points).max(initial=0.0))
        rewired = space.max(not np.array_equal(on_cells.pop("corners"), self._corners()))
        self._require(moved <= _SAME * (space.upper - space.lower).max() and not rewired, "mesh")
        changed = space.node_sum(np.abs(on_nodes.pop("loads") - self._problem.loads)).max()
        self._require(changed <= _SAME, "samples")

        iterate = Iterate(
            on_nodes.pop("potentials"), on_nodes.pop("density"), on_cells.pop("flows")
        )
        state = State(iterate, header["method"], on_nodes, on_cells, header["numbers"])
        return Position(state, header["finished"], Work(**header["work"]))

    def _corners(self) -> Floats:
        space = self._problem.space
        return np.sort(space.node_labels[space.cells], axis=1).astype(float)

    def _require(self, same: bool, what: str) -> None:
        if not same:
            raise InputError(
                f"{self.path}: this checkpoint belongs to another problem (it differs in its "
                f"{what}): choose another folder, or start afresh with --overwrite and no --resume"
            )
