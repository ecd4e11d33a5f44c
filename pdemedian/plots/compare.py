"""The medians and flows of the two solvers side by side, and their brackets at each resolution."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pdemedian.plots.grid import MEDIAN_COLOR, SAMPLE_COLORS, draw_layer
from pdemedian.plots.saving import save_figure
from pdemedian.results.saved import SavedResult

_COLORS = {"mesh": MEDIAN_COLOR, "grid": SAMPLE_COLORS[0]}


def draw(result: SavedResult, path: Path) -> None:
    summary = result.summary
    figure = Figure(figsize=(12.5, 8.4), layout="constrained")
    (mesh, grid, brackets), flows = figure.subplots(2, 3)
    finest = summary["levels"][-1]
    both = np.concatenate([result.mesh_density_on_grid, result.grid_density])
    draw_layer(mesh, result.mesh_density_on_grid, result.box, MEDIAN_COLOR, scale_of=both)
    mesh.set_title(f"median: finite elements, {finest['nodes']:,} nodes")
    draw_layer(grid, result.grid_density, result.box, MEDIAN_COLOR, scale_of=both)
    grid.set_title(f"median: grid, {' × '.join(map(str, result.grid_density.shape))} cells")
    _draw_brackets(brackets, summary["levels"])
    _draw_flows(flows, result)
    title = verdict(summary)
    figure.suptitle(f"{title} (summed along z)" if result.grid_density.ndim == 3 else title)
    save_figure(figure, path)


def verdict(summary: dict) -> str:
    found = (
        f"at resolution {summary['levels'][-1]['resolution']} they differ by "
        f"{100 * summary['disagreement']:.2g}%"
    )
    if summary.get("brackets_overlap") is False:
        return f"the solvers DO NOT AGREE: their brackets of the true dispersion are apart; {found}"
    if not summary["converged"]:
        return f"NOT CONVERGED: a solver missed the gap of {summary['tol']:g}; {found}"
    outcome = "agree" if summary["agree"] else "DO NOT AGREE"
    return f"the solvers {outcome} within {100 * summary['agreement']:.3g}%: {found}"


def _draw_flows(panels: Sequence[Axes], result: SavedResult) -> None:
    finest = result.summary["levels"][-1]
    mesh, grid = result.mesh_flows_on_grid, result.grid_flows
    shown = {
        f"Σ λ |σ|: mixed element, {finest['certified_nodes']:,} nodes": mesh,
        "Σ λ |σ|: grid, from the same median": grid,
        f"the flows' difference, {finest['flow_difference']:.1%} in L¹": mesh - grid,
    }
    sizes = [
        np.tensordot(result.flow_weights, np.linalg.norm(flows, axis=-1), 1)
        for flows in shown.values()
    ]
    for axes, title, size in zip(panels, shown, sizes, strict=True):
        draw_layer(axes, size, result.box, "0.15", scale_of=np.concatenate(sizes[:2]))
        axes.set_title(title)


def _draw_brackets(axes: Axes, levels: list[dict]) -> None:
    def column(key: str) -> np.ndarray:
        return np.array([level[key] for level in levels])

    places = np.arange(len(levels))
    lower, upper = column("continuous_lower_bound"), column("continuous_upper_bound")
    axes.bar(places, upper - lower, 0.4, lower, color="0.87", label="continuous bracket")
    axes.use_sticky_edges = False
    for solver, other, shift in (("mesh", "grid", -0.04), ("grid", "mesh", 0.04)):
        lower, upper = column(f"{solver}_lower_bound"), column(f"{solver}_upper_bound")
        axes.errorbar(
            places + shift, (lower + upper) / 2, abs(upper - lower) / 2,
            color=_COLORS[solver], capsize=5, label=f"optimum on the {solver}",
        )  # fmt: skip
        axes.plot(
            places + shift, column(f"{other}_median_on_{solver}"), "x",
            color=_COLORS[solver], label=f"{other}'s median on the {solver}",
        )  # fmt: skip
    axes.set_xticks(places, map(str, column("resolution")))
    axes.set(xlabel="resolution", title="dispersion", xlim=(-0.4, len(levels) - 0.6))
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.legend(fontsize="small", ncols=2, loc="upper center", bbox_to_anchor=(0.5, -0.17))
