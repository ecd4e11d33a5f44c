"""A median on a grid: the samples, the median with its flows, and the closing bracket."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from pdemedian.plots.saving import labels, save_figure
from pdemedian.results.brackets import bracket
from pdemedian.results.saved import SavedResult
from pdemedian.support.arrays import Floats

MEDIAN_COLOR = "#1450b4"
SAMPLE_COLORS = ("#d95f02", "#1b9e77", "#7570b3", "#e7298a", "#a6761d", "#66a61e")


def draw(result: SavedResult, path: Path) -> None:
    figure = Figure(figsize=(13, 3.9), layout="constrained")
    samples, median, flows, history = figure.subplots(1, 4)
    draw_samples(samples, result.sample_masses, result.box, result.summary["names"])
    samples.set_title("samples")
    draw_layer(median, result.density, result.box, MEDIAN_COLOR)
    median.set_title("median")
    draw_transport(flows, result)
    flows.set_title("transport density Σ λ |σ|")
    _draw_history(history, result)
    summary = result.summary
    title = (
        f"dispersion on the {' × '.join(map(str, result.density.shape))} grid: "
        f"in {bracket(summary['lower_bound'], summary['upper_bound'], 6)}"
    )
    if summary.get("certified"):
        basis = "guaranteed" if summary["guaranteed"] else "as an estimate"
        title = f"true {title}, {basis}".replace(" on the ", ", from the ")
    if result.density.ndim == 3:
        title += " (pictures are summed along z)"
    figure.suptitle(title if summary["converged"] else f"NOT CONVERGED: {title}")
    save_figure(figure, path)


def draw_layer(
    axes: Axes, values: Floats, box: Floats, color: str, opacity: float = 1.0,
    *, scale_of: Floats | None = None,
) -> None:  # fmt: skip
    """Lay `values`, indexed [x, y] or [x, y, z], over the axes as ink of one colour.

    Layers with the same `scale_of` show the same value by the same shade.
    """
    flat = _seen_from_above(values)
    # A few dense cells must not wash out the rest, so the darkest 2% of the mass saturates.
    ordered = np.sort(flat if scale_of is None else _seen_from_above(scale_of), axis=None)
    full = ordered[np.searchsorted(np.cumsum(ordered), 0.98 * ordered.sum())] or 1.0
    ink = np.empty((*flat.T.shape, 4))
    ink[..., :3], ink[..., 3] = to_rgb(color), opacity * np.clip(flat.T / full, 0, 1)
    (x0, y0, *_), (x1, y1, *_) = np.reshape(box, (2, -1))
    axes.imshow(ink, origin="lower", extent=(x0, x1, y0, y1))


def draw_samples(axes: Axes, masses: Floats, box: Floats, names: list[str] | None = None) -> None:
    if len(masses) > len(SAMPLE_COLORS):
        draw_layer(axes, masses.sum(axis=0), box, "0.2")
        return
    for values, color in zip(masses, SAMPLE_COLORS, strict=False):
        draw_layer(axes, values, box, color, opacity=0.6)
    if names:
        pairs = zip(names, SAMPLE_COLORS, strict=False)
        marks = [axes.plot([], [], "s", color=color)[0] for _, color in pairs]
        axes.legend(
            marks, labels(names, 18), fontsize="x-small", ncols=3, frameon=False, handletextpad=0,
            columnspacing=0.5, loc="upper center", bbox_to_anchor=(0.5, -0.08),
        )  # fmt: skip


def draw_transport(axes: Axes, result: SavedResult, opacity: float = 0.9) -> None:
    transport = np.tensordot(result.weights, np.linalg.norm(result.flows, axis=-1), axes=1)
    draw_layer(axes, transport, result.box, "0.25", opacity)


def _seen_from_above(values: Floats) -> Floats:
    return values.sum(axis=2) if values.ndim == 3 else values


def _draw_history(axes: Axes, result: SavedResult) -> None:
    iteration, lower, upper, _ = result.history.T
    if len(iteration) == 1:
        axes.text(0.5, 0.5, "no iteration was needed", ha="center")
        axes.set_axis_off()
        return
    axes.semilogy(iteration, np.maximum(1 - lower / upper, 1e-16), color=MEDIAN_COLOR)
    axes.axhline(result.summary.get("accuracy") or result.summary["tol"], color="0.5", ls=":")
    axes.set(title="relative width of the bracket", xlabel="iteration")
