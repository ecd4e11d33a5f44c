"""The inputs of the paper's figures: from a folder of its authors' data, or generated ones."""

from dataclasses import replace
from pathlib import Path

import generated_inputs
import numpy as np

from pdemedian.reference import Histogram
from pdemedian.samples.images.files import read_image
from pdemedian.samples.kinds import Image, Points
from pdemedian.samples.line.files import read_line_samples
from pdemedian.samples.line.histograms import TableLayout

_FILES = {
    "blobs": ["img21.png", "img22.png", "img23.png"],
    "shapes": ["sh1.png", "sh2.png", "sh3.png"],
    "stars": [f"intro{i}.png" for i in range(1, 6)],
}


def images(case: str, resolution: int, data: Path | None) -> list[Image]:
    """Blobs, shapes or stars, over the unit square. Only generated ones use `resolution`."""
    if data is None:
        return getattr(generated_inputs, case)(resolution)
    return [replace(read_image(data / name, box=(0, 0, 1, 1)), name=name) for name in _FILES[case]]


def daily_profiles(count: int, data: Path | None) -> list[Histogram | Points]:
    """Passengers by quarter of an hour, from 2:00 to 2:00."""
    if data is not None:
        layout = TableLayout(edges=(2, 26), first=count)
        return read_line_samples(data / "london_underground.csv", layout).samples
    rng = np.random.default_rng(0)
    edges = np.linspace(2, 26, 97)
    hours = (edges[:-1] + edges[1:]) / 2

    def rush(hour: float, length: float) -> np.ndarray:
        return np.exp(-(((hours - hour) / length) ** 2)) / length

    profiles: list[Histogram | Points] = []
    for _ in range(count):
        suburban = rng.beta(1.0, 0.6)
        mean = suburban * rush(rng.normal(8, 0.25), 1.1) + 0.6 * rush(15, 5.5)
        mean += (1 - suburban) * rush(rng.normal(17.8, 0.3), 1.4)
        profiles.append(Histogram(edges, rng.poisson(2000 * mean)))
    return profiles
