"""Move a growing share of the samples far away, and see how far median and barycenter follow.

    python run_scripts/robustness.py -o figures [--data FOLDER]

The samples are daily profiles on the line, where both averages are exact.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from paper_inputs import daily_profiles

from pdemedian.plots.saving import save_figure
from pdemedian.reference import Histogram, breakdown_point, line_median
from pdemedian.reference.line.polylines import Polyline, area_between
from pdemedian.results.formats.tables import write_csv

SHIFTS = (1e2, 1e3, 1e4)


def averages(samples: list[Histogram]) -> tuple[Polyline, Polyline]:
    result = line_median(samples)
    barycenter = Polyline(result.barycenter_points, result.barycenter_cumulative)
    return Polyline(result.points, result.cumulative), barycenter


def displacements(samples: list[Histogram], shift: float) -> np.ndarray:
    """A row for each number of moved samples: the shift, their share, and W1 for both averages."""
    clean = averages(samples)
    moved = [replace(sample, edges=sample.edges + shift) for sample in samples]
    rows = []
    for count in range(1, len(samples) + 1):
        corrupted = averages(moved[:count] + samples[count:])
        rows.append([shift, count / len(samples), *map(area_between, clean, corrupted)])
    return np.array(rows)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("-o", "--output", type=Path, default=Path("figures"))
    parser.add_argument("--data", type=Path, help="the folder of the authors' data")
    parser.add_argument("--samples", type=int, default=29)
    parser.add_argument("--dpi", type=int, default=130)
    options = parser.parse_args(argv)
    samples = daily_profiles(options.samples, options.data)
    tables = [displacements(samples, shift) for shift in SHIFTS]

    figure = Figure(figsize=(7.5, 4.2), layout="constrained")
    axes = figure.subplots()
    for table, style in zip(tables, (":", "--", "-"), strict=True):
        shift, share, median, barycenter = table.T
        axes.semilogy(share, barycenter, style, color="k", label=f"barycenter, shift {shift[0]:g}")
        axes.semilogy(share, median, style, color="tab:blue", label=f"median, shift {shift[0]:g}")
    axes.axvline(breakdown_point(np.ones(len(samples))), color="r", lw=1, label="breakdown point")
    axes.set(xlabel="share of the samples moved", ylabel="W1 from the clean average")
    axes.legend(fontsize="small", loc="lower right")
    options.output.mkdir(parents=True, exist_ok=True)
    header = ("shift", "share", "median", "barycenter")
    write_csv(options.output / "robustness.csv", header, np.vstack(tables).tolist())
    save_figure(figure, options.output / "robustness.png", options.dpi)


if __name__ == "__main__":
    main()
