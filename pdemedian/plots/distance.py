"""A matrix of distances."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from pdemedian.plots.saving import labels, save_figure
from pdemedian.results.saved import SavedResult

_MOST_NAMED = 30


def draw(result: SavedResult, path: Path) -> None:
    figure = Figure((7, 6), layout="constrained")
    axes = figure.subplots()
    figure.colorbar(axes.imshow(result.distances, cmap="Blues", vmin=0), label="W1")
    names = labels(result.summary["names"], 24)
    if len(names) <= _MOST_NAMED:
        axes.set_xticks(np.arange(len(names)), names, rotation=45, ha="right")
        axes.set_yticks(np.arange(len(names)), names)
    verdict = "" if result.summary["converged"] else ": NOT CONVERGED"
    axes.set_title(f"distances between the samples{verdict}")
    save_figure(figure, path)
