"""Compare the medians of `study_selection.sh` with the candidates for their limit, and draw them.

    python run_scripts/selected_medians.py FOLDER

Along ε = c/p, the energy is the dispersion plus (Σ ∫|λσ| log|λσ| + c/2 ∫ν² + a constant)/p, to
first order. So the candidate is the median with the least such sum. It is found here with no mesh.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.linalg import solve_banded
from scipy.optimize import minimize

import pdemedian as pm
from pdemedian.studies.table import error_bars

PRODUCTS = ("0.001", "0.03", "1")
BINS, PIXELS, KNOTS = 2000, 200, 41
MIDDLES = (np.arange(BINS) + 0.5) / BINS
CORNERS, RADIUS = np.array([[0.2, 0.2], [0.8, 0.25], [0.45, 0.8]]), 0.15
FERMAT, REACH = np.array([0.484257, 0.398093]), 0.25


def points_of(folder):
    found = [pm.load(point) for point in (folder / "points").iterdir()]
    return sorted(found, key=lambda x: (x.summary["size"], *stage_of(x)), reverse=True)


def stage_of(result):
    return float(result.summary["p"]), -result.summary["eps"]


def between(low, high, product):
    """The masses of the candidate whose distribution function F is between these two.

    Newton's method solves log((F − low)/(high − F))/2 = c F″, for the logarithm.
    """
    span, stiffness = (high - low)[1:-1], product * BINS**2
    logit, whole = np.zeros(BINS - 1), low.copy()
    for _ in range(2000):
        share = (1 + np.tanh(logit / 2)) / 2
        whole[1:-1] = low[1:-1] + span * share
        slope = stiffness * span * share * (1 - share)
        defect = logit / 2 - stiffness * np.diff(whole, 2)
        step = solve_banded((1, 1), [-slope, 0.5 + 2 * slope, -slope], defect)
        if np.abs(step).max() < 1e-6:
            return np.diff(whole)
        logit -= step / np.maximum(1, np.abs(step) / 0.5)
    raise RuntimeError("Newton's method did not converge")


def distribution_functions():
    """Of the samples in `pair.toml`, the lower first."""
    sums = np.exp(-200 * (MIDDLES - [[0.75], [0.25]]) ** 2).cumsum(axis=1)
    return np.pad(sums / sums[:, -1:], ((0, 0), (1, 0)))


def pair(folder, axes):
    x, (low, high) = MIDDLES, distribution_functions()
    samples = np.diff([low, high])
    axes.fill_between(x, BINS * samples.sum(axis=0), color="0.9", label="the samples")
    print("| εp | p | to the candidate | to the mean of the samples | bar |")
    for product in PRODUCTS:
        candidate, results = (
            between(low, high, float(product)),
            points_of(folder / f"pair-{product}"),
        )
        for result in results[::-1]:
            masses, bar = result.to_array((BINS,)), error_bars(result.summary)["median_l1_error"]
            apart = [np.abs(masses - other).sum() for other in (candidate, samples.mean(axis=0))]
            figures = " | ".join(f"{value:.4f}" for value in (*apart, bar))
            print(f"| {product} | {result.summary['p']:g} | {figures} |")
        axes.plot(x, BINS * masses, label=f"εp = {product}")
        axes.plot(x, BINS * candidate, "k:", linewidth=1)
    axes.set(title="two samples, p = 1024; dotted: the candidates", xlim=(0, 1), ylim=(0, 9))
    axes.legend(fontsize="small", loc="upper center")


def flattest(offsets, disk):
    """The least ∫ν² with the disk's shadows along the three directions to the samples.

    Its dual has a function of each shadow as unknowns, and ν is the positive part of their sum.
    """
    directions = (CORNERS - FERMAT) / np.linalg.norm(CORNERS - FERMAT, axis=1, keepdims=True)
    knots = np.linspace(-RADIUS, RADIUS, KNOTS)
    across = offsets @ [[0, 1], [-1, 0]] @ directions.T
    inside = (np.abs(across) < RADIUS).all(axis=1)
    hats = 1 - np.abs(across[inside, :, None] - knots) / (knots[1] - knots[0])
    hats = hats.clip(min=0).reshape(inside.sum(), -1)
    wanted = disk[inside] @ hats / disk.max()

    def dual(values):
        density = (hats @ values).clip(min=0)
        return density @ density / 2 - wanted @ values, density @ hats - wanted

    best = minimize(dual, np.full(3 * KNOTS, 1 / 3), jac=True, method="BFGS").x
    masses = np.zeros(len(offsets))
    masses[inside] = (hats @ best).clip(min=0) * disk.max()
    return masses


def translates(folder, panels):
    steps = REACH * (2 * (np.arange(PIXELS) + 0.5) / PIXELS - 1)
    offsets = np.stack(np.meshgrid(steps, -steps), axis=2).reshape(-1, 2)
    disk = 1.0 * (np.linalg.norm(offsets, axis=1) < RADIUS)
    disk, area = disk / disk.sum(), (2 * REACH / PIXELS) ** 2
    candidate, box = flattest(offsets, disk), np.append(FERMAT - REACH, FERMAT + REACH)
    shown = {"the least ∫ν², with no mesh": candidate}
    print(f"∫ν² is {disk @ disk / area:.2f} for the disk, and {candidate @ candidate / area:.2f}")
    print("| size | p | ε | to the least ∫ν² | to the disk | ∫ν² |")
    for name in ("eps", "p"):
        for result in points_of(folder / f"translates-{name}"):
            masses, summary = result.to_array((PIXELS, PIXELS), box).ravel(), result.summary
            apart = [np.abs(masses - x).sum() + 1 - masses.sum() for x in (candidate, disk)]
            figures = " | ".join(f"{value:.2f}" for value in (*apart, masses @ masses / area))
            p, eps = float(summary["p"]), summary["eps"]
            print(f"| {summary['size']} | {p:g} | {eps:g} | {figures} |")
            if summary["size"] < 0.03 and len(shown) < 2 + (name == "p"):
                shown[f"p = {p:g}, ε = {eps:g}"] = masses
    for axes, (title, masses) in zip(panels, shown.items(), strict=True):
        picture = masses.reshape(PIXELS, PIXELS) / area
        image = axes.imshow(picture, "magma_r", extent=box[[0, 2, 1, 3]], vmin=0, vmax=25)
        turn = np.linspace(0, 2 * np.pi, 200)
        axes.plot(*(FERMAT[:, None] + RADIUS * np.array([np.cos(turn), np.sin(turn)])), "c--", lw=1)
        axes.set(title=title, xticks=[], yticks=[])
    axes.figure.colorbar(image, ax=panels, extend="max")


if __name__ == "__main__":
    studies, figure = Path(sys.argv[1]), Figure(figsize=(9, 6), layout="constrained")
    named = figure.subplot_mosaic("ppp;abc")
    pair(studies, named["p"])
    translates(studies, [named[key] for key in "abc"])
    figure.savefig(studies / "selection.png", dpi=100)
