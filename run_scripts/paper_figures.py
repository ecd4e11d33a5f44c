"""Redraw the numerical figures of Carlier, Chenchene and Eichinger, arXiv 2307.01765.

    python run_scripts/paper_figures.py -o figures [--data FOLDER]

Without the folder of the authors' data, it draws the same figures on generated inputs.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from paper_inputs import daily_profiles, images

from pdemedian import reference
from pdemedian.grid.box import Grid
from pdemedian.grid.masses import Sampler
from pdemedian.plots import grid as grid_plots
from pdemedian.plots import line as line_plots
from pdemedian.plots.saving import save_figure
from pdemedian.results.brackets import bracket
from pdemedian.results.saved import SavedResult
from pdemedian.samples.kinds import Image

SQUARE = np.array([0.0, 0, 1, 1])
BLUE = grid_plots.MEDIAN_COLOR


def histograms(options: argparse.Namespace) -> Figure:
    """Figure 1: median and barycenter of ever more daily profiles."""
    counts = (9, 29, 39, 59, 81)
    profiles = daily_profiles(max(counts), options.data)
    figure = Figure(figsize=(14, 4.8), layout="constrained")
    panels = figure.subplots(2, len(counts), sharex=True, sharey="row")
    for count, (above, below) in zip(counts, panels.T, strict=True):
        result = reference.line_median(profiles[:count])
        line_plots.draw_samples(result, above, below)
        line_plots.draw_barycenter(result, above, below)
        line_plots.draw_median(result, above, below, color=BLUE, label="median")
        above.set_title(f"N = {count}")
        below.set_xlabel("hour")
    panels[1, 0].legend(fontsize="small")
    return figure


def barycenter(options: argparse.Namespace) -> Figure:
    """Figure 2: Sinkhorn's barycenter and median of five pictures."""
    grid = Grid.with_resolution(SQUARE, options.sinkhorn_resolution)
    given = images("stars", options.resolution, options.data)
    masses = np.array([Sampler(grid).masses(image, image.name)[0] for image in given])
    masses = masses.reshape(-1, *grid.shape)
    samples = [Image(values.T[::-1]) for values in masses]
    figure, (left, middle, right) = _square_panels(1, 3)
    grid_plots.draw_samples(left, masses, SQUARE)
    left.set_title("samples")
    cell = grid.spacing[0]
    for axes, title, solver, blur, color in [
        (middle, "W2 barycenter", reference.sinkhorn_barycenter, cell, "k"),
        (right, "median", reference.sinkhorn_median, cell / 4, BLUE),
    ]:
        result = solver(samples, support=grid.centres(), blur=blur, tol=1e-2)
        grid_plots.draw_layer(axes, result.masses.reshape(grid.shape), SQUARE, color)
        axes.set_title(title if result.converged else f"{title} (NOT CONVERGED)")
        axes.set_xlabel(f"optimum in [{result.lower_bound:.4f}, {result.dispersion:.4f}]")
    return figure


def medians(options: argparse.Namespace) -> Figure:
    """Figure 3: medians of triples of pictures, by Douglas–Rachford."""
    blobs, shapes, stars = (
        images(case, options.resolution, options.data) for case in ("blobs", "shapes", "stars")
    )
    figure, panels = _square_panels(3, 4)
    for samples, row in zip((blobs, shapes, [stars[0], *stars[3:]]), panels, strict=True):
        result = reference.grid_median(samples, resolution=options.resolution)
        for axes, values in zip(row, result.sample_masses, strict=False):
            grid_plots.draw_layer(axes, values, SQUARE, "k")
        grid_plots.draw_layer(row[-1], result.density, SQUARE, BLUE)
        row[-1].set_xlabel(_bracket(result))
    for axes, title in zip(panels[0], ("sample 1", "sample 2", "sample 3", "median"), strict=True):
        axes.set_title(title)
    return figure


def selections(options: argparse.Namespace) -> Figure:
    """Figure 4: the vertical and horizontal selections, where medians are not unique."""
    edges = np.linspace(0, 1, 201)
    x = (edges[:-1] + edges[1:]) / 2
    bumps = [(0.2, 0.05), (0.32, 0.08), (0.62, 0.06), (0.8, 0.05)]
    samples = [reference.Histogram(edges, np.exp(-(((x - at) / by) ** 2) / 2)) for at, by in bumps]
    choices = [[("vertical", 0.5), ("horizontal", 0.5)], [("vertical", t) for t in (0, 0.5, 1)]]
    figure = Figure(figsize=(10, 5), layout="constrained")
    panels = figure.subplots(2, 2, sharex=True, sharey="row")
    for chosen, (above, below) in zip(choices, panels.T, strict=True):
        line_plots.draw_samples(reference.line_median(samples), above, below)
        for (selection, theta), color in zip(chosen, (BLUE, "#d95f02", "#1b9e77"), strict=False):
            result = reference.line_median(samples, selection=selection, theta=theta)
            label = f"{selection}, θ = {theta:g}"
            line_plots.draw_median(result, above, below, color=color, label=label)
        below.legend(fontsize="small", loc="lower right")
    return figure


def flows(options: argparse.Namespace) -> Figure:
    """Figure 6: a median with its transport densities, and its flows close up."""
    samples = images("blobs", options.resolution, options.data)
    result = reference.grid_median(samples, resolution=options.resolution)
    figure, (whole, close) = _square_panels(1, 2, side=4.5)
    for axes, opacity in ((whole, 1.0), (close, 0.35)):
        grid_plots.draw_transport(axes, result, 0.45 * opacity)
        grid_plots.draw_layer(axes, result.sample_masses.sum(axis=0), SQUARE, "k")
        grid_plots.draw_layer(axes, result.density, SQUARE, BLUE, opacity)
    centres = Grid.over(SQUARE, result.density.shape).centres()
    low, width = np.average(centres, axis=0, weights=result.density.ravel()) - 0.17, 0.34
    whole.add_patch(Rectangle(tuple(low), width, width, fill=False, color="r"))
    whole.set_xlabel(_bracket(result))
    every = max(round(width * options.resolution / 18), 1)
    x, y = centres.reshape(*result.density.shape, 2)[::every, ::every].reshape(-1, 2).T
    longest = np.linalg.norm(result.flows, axis=-1).max()
    for flow, color in zip(result.flows, grid_plots.SAMPLE_COLORS, strict=False):
        arrows = flow[::every, ::every].reshape(-1, 2) / longest
        seen = np.linalg.norm(arrows, axis=1) > 0.05
        close.quiver(x[seen], y[seen], *arrows[seen].T, color=color, scale=14, width=0.005)
    close.set(xlim=(low[0], low[0] + width), ylim=(low[1], low[1] + width))
    close.set_xlabel("flows σ in the red square")
    return figure


def _square_panels(rows: int, columns: int, side: float = 2.8) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(side * columns, (side + 0.25) * rows + 0.3), layout="constrained")
    return figure, figure.subplots(rows, columns, subplot_kw={"xticks": [], "yticks": []})


def _bracket(result: SavedResult) -> str:
    summary = result.summary
    text = f"dispersion in {bracket(summary['lower_bound'], summary['upper_bound'], 5)}"
    return text if summary["converged"] else f"NOT CONVERGED: {text}"


FIGURES = {draw.__name__: draw for draw in (histograms, barycenter, medians, selections, flows)}


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("-o", "--output", type=Path, default=Path("figures"))
    parser.add_argument("--data", type=Path, help="the folder of the authors' data")
    parser.add_argument("--only", nargs="+", choices=FIGURES, default=list(FIGURES))
    parser.add_argument("--resolution", type=int, default=420)
    parser.add_argument("--sinkhorn-resolution", type=int, default=64)
    parser.add_argument("--dpi", type=int, default=130)
    options = parser.parse_args(argv)
    options.output.mkdir(parents=True, exist_ok=True)
    for name in options.only:
        path = options.output / f"{name}.png"
        save_figure(FIGURES[name](options), path, options.dpi)
        print(path, flush=True)


if __name__ == "__main__":
    main()
