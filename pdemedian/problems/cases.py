"""Named problems whose answers are known exactly."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from pdemedian.samples.formulas.formula import Formula
from pdemedian.samples.kinds import Image, Points
from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError
from pdemedian.support.text import choices, shown

Field = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Case:
    """A problem on the built-in `shape`, and its answer on that domain with no mesh.

    `dispersion` is the least one. `median` is a sample that equals the median, where that is
    unique. `flows` maps points (3, n) to the σ_i (N, n, d), and `energy` maps (p, ε) to min D,
    where they are known.
    """

    name: str
    shape: str
    size: float  # a mesh size that resolves the samples
    samples: Sequence[Image | Points | Formula]
    dispersion: float
    weights: list[float] = field(default_factory=list)
    median: Image | Points | Formula | None = None
    flows: Field | None = None
    energy: Callable[[float, float], float] | None = None
    median_needs_eps: bool = False  # only ε > 0 makes the median unique

    def __post_init__(self) -> None:
        if not self.weights:
            self.weights.extend([1 / len(self.samples)] * len(self.samples))


def case(name: str) -> Case:
    """A named problem with its exact answer, such as "cosine", "strips" or "sphere".

    Not collective.

    Args:
        name: one of those that `pdemedian info` lists.

    Returns:
        Its `shape`, `size`, `samples` and `weights`, its least `dispersion` and, where they are
        known, its `median`, `flows` and `energy`. `study` takes it in place of a mesh and samples.

    Raises:
        InputError: for an unknown name.

    Example:
        >>> known = pm.case("cosine")
        >>> result = pm.solve(pm.make_mesh(known.shape, 0.2), known.samples, known.weights)
    """
    if name not in CASES:
        raise InputError(f"unknown case {shown(name)}: {choices(str(name), CASES)}")
    return CASES[name](name)


_CORNERS = np.array([[0.2, 0.2], [0.8, 0.25], [0.45, 0.8]])


def _ball(centre: Floats, radius: float) -> Formula:
    squares = " + ".join(f"({axis} - {c})**2" for axis, c in zip("xyz", centre, strict=False))
    return Formula(f"{squares} < {radius}**2")


def _fermat_point() -> Floats:
    """Where the sides of the triangle `_CORNERS` are all seen under 120°."""
    sides = np.linalg.norm(np.roll(_CORNERS, 1, axis=0) - np.roll(_CORNERS, -1, axis=0), axis=1)
    angles = np.arccos((sides @ sides - 2 * sides**2) * sides / (2 * sides.prod()))
    barycentric = sides / np.sin(angles + math.pi / 3)
    return barycentric @ _CORNERS / barycentric.sum()


def _mean_distance_to_corners(point: Floats, weights: list[float]) -> float:
    distances = np.linalg.norm(_CORNERS[: len(weights)] - point, axis=1)
    return float(np.average(distances, weights=weights))


def _cosine(name: str) -> Case:
    a = 0.8

    def flows(x: Floats) -> Floats:
        along_x = -a / math.pi * np.sin(math.pi * x[0])
        return np.multiply.outer(np.outer([1, -1], along_x), [1, 0])

    def energy(p: float, eps: float) -> float:
        q = 1 / (1 - 1 / p)
        mean_sine_power = math.gamma((q + 1) / 2) / (math.sqrt(math.pi) * math.gamma(q / 2 + 1))
        return 2 / q * (a / (2 * math.pi)) ** q * mean_sine_power + eps / 2

    samples = [Formula(f"1 {sign} {a} * cos(pi * x)") for sign in "+-"]
    return Case(
        name, "square", 1 / 32, samples, 2 * a / math.pi**2, [], Formula("1"), flows, energy, True
    )


def _translates(name: str) -> Case:
    samples = [_ball(corner, 0.15) for corner in _CORNERS]
    return Case(
        name, "square", 1 / 64, samples, _mean_distance_to_corners(_fermat_point(), [1] * 3)
    )


def _diracs(name: str) -> Case:
    samples, point = [Points(corner[None]) for corner in _CORNERS], _fermat_point()
    dispersion = _mean_distance_to_corners(point, [1] * 3)
    return Case(name, "square", 1 / 64, samples, dispersion, median=Points(point[None]))


def _heavy(name: str) -> Case:
    """A sample with over half of the weight is the median."""
    weights = [0.6, 0.25, 0.15] if name == "threshold" else [0.3, 0.7]
    corners, heavy = _CORNERS[: len(weights)], int(np.argmax(weights))
    samples = [_ball(corner, 0.15) for corner in corners]
    dispersion = _mean_distance_to_corners(corners[heavy], weights)
    return Case(name, "square", 1 / 64, samples, dispersion, weights, samples[heavy])


def _concentric(name: str) -> Case:
    d, radii = (2, (0.1, 0.25, 0.4)) if name == "disks" else (3, (0.15, 0.3, 0.45))
    samples = [_ball(np.full(d, 0.5), radius) for radius in radii]

    def flows(x: Floats) -> Floats:
        offset = x[:d].T - 0.5
        r = np.linalg.norm(offset, axis=1).clip(min=1e-100)
        # The flux through a sphere is the mass that the median has inside it, less the sample's.
        inside = np.minimum(r / np.array(radii)[:, None], 1) ** d
        sphere = 2 * (d - 1) * math.pi * r ** (d - 1)
        return ((inside[1] - inside) / sphere / r)[:, :, None] * offset

    dispersion = (radii[2] - radii[0]) * d / (3 * (d + 1))
    shape, size = ("square", 1 / 64) if d == 2 else ("cube", 1 / 24)
    return Case(name, shape, size, samples, dispersion, [], samples[1], flows)


def _strips(name: str) -> Case:
    # Images of ten pixels, whose loads are exact.
    rows = ([1] * 10, [0, 0, 0, 1, 1, 0, 0, 0, 0, 0], [0, 1, 0, 0, 0, 0, 1, 1, 1, 0])
    samples = [Image(np.array([row], dtype=float), (0, 0, 1, 1)) for row in rows]
    return Case(name, "square", 1 / 64, samples, 149 / 1440)


def _cross(name: str) -> Case:
    arms = [
        (0.7, 0.45, 0.95, 0.55),
        (0.45, 0.7, 0.55, 0.95),
        (0.05, 0.45, 0.3, 0.55),
        (0.45, 0.05, 0.55, 0.3),
    ]
    return Case(name, "square", 1 / 64, [Image(np.ones((1, 1)), arm) for arm in arms], 0.325)


def _lshape(name: str) -> Case:
    ends, corner = np.array([[0.9, 0.4], [0.3, 0.9]]), (0.5, 0.5)
    path = sum(math.dist(end, corner) for end in ends)
    return Case(name, "lshape", 1 / 64, [Points(end[None]) for end in ends], path / 2)


def _sphere(name: str) -> Case:
    return Case(name, "sphere", 0.1, [Formula("z > 0"), Formula("z < 0")], (math.pi - 2) / 2)


CASES: dict[str, Callable[[str], Case]] = {
    "cosine": _cosine,
    "translates": _translates,
    "diracs": _diracs,
    "threshold": _heavy,
    "two-samples": _heavy,
    "disks": _concentric,
    "balls": _concentric,
    "strips": _strips,
    "cross": _cross,
    "lshape": _lshape,
    "sphere": _sphere,
}
