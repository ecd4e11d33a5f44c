"""A median on the line: densities above, distribution functions below."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pdemedian.plots.saving import save_figure
from pdemedian.results.saved import SavedResult
from pdemedian.support.arrays import Floats

_MOST_BINS = 200


def draw(result: SavedResult, path: Path) -> None:
    figure = Figure(figsize=(8, 6), layout="constrained")
    above, below = figure.subplots(2, sharex=True)
    draw_samples(result, above, below)
    draw_barycenter(result, above, below)
    summary = result.summary
    label = f"{summary['selection']} median, θ = {summary['theta']:g}"
    draw_median(result, above, below, color="tab:blue", label=label)
    above.set(title=f"dispersion {summary['dispersion']:.6g}", ylabel="density")
    below.set(ylabel="distribution function", xlabel="position")
    below.legend(loc="best")
    save_figure(figure, path)


def draw_samples(result: SavedResult, above: Axes, below: Axes) -> None:
    cuts, edges = result.sample_offsets[1:-1], _bin_edges(result)
    lines = zip(
        np.split(result.sample_points, cuts), np.split(result.sample_cumulative, cuts), strict=True
    )
    alpha = max(0.12, min(0.8, 2 / np.sqrt(len(result.weights))))
    for i, (x, y) in enumerate(lines):
        label = None if i else f"{len(result.weights)} samples"
        _draw_measure(edges, x, y, above, below, color="0.6", alpha=alpha, lw=0.8, label=label)


def draw_barycenter(result: SavedResult, above: Axes, below: Axes) -> None:
    x, y = result.barycenter_points, result.barycenter_cumulative
    _draw_measure(_bin_edges(result), x, y, above, below, color="k", lw=1.4, label="W2 barycenter")


def draw_median(result: SavedResult, above: Axes, below: Axes, *, color: str, label: str) -> None:
    x, y = result.points, result.cumulative
    _draw_measure(_bin_edges(result), x, y, above, below, color=color, lw=1.8, label=label)


def _draw_measure(
    edges: Floats, x: Floats, y: Floats, above: Axes, below: Axes, *,
    color: str, lw: float, label: str | None, alpha: float = 1.0,
) -> None:  # fmt: skip
    density = np.diff(np.interp(edges, x, y, left=0, right=1)) / np.diff(edges)
    above.stairs(density, edges, color=color, lw=lw, alpha=alpha)
    x, y = np.r_[edges[0], x, edges[-1]], np.r_[0, y, 1]
    below.plot(x, y, color=color, lw=lw, alpha=alpha, label=label)


def _bin_edges(result: SavedResult) -> Floats:
    """Bins in which to show densities: the samples' own where they share some."""
    x, y = result.sample_points, result.sample_cumulative
    places = np.unique(x)
    atoms = ((np.diff(x) == 0) & (np.diff(y) > 0)).any()
    if len(places) == 1:
        return places[0] + np.array([-1.5, -0.5, 0.5, 1.5])
    gaps = np.diff(places)
    if not atoms and len(places) <= 5 * _MOST_BINS:
        return places
    if atoms and len(places) <= _MOST_BINS and gaps.max() < 8 * gaps.min():
        return np.r_[places[0] - gaps[0] / 2, places[:-1] + gaps / 2, places[-1] + gaps[-1] / 2]
    count = int(np.clip(1.5 * np.sqrt(len(x) / len(result.weights)), 10, _MOST_BINS))
    margin = 1e-3 * np.ptp(places)
    return np.linspace(places[0] - margin, places[-1] + margin, count + 1)
