"""Samples for examples and benchmarks: pictures of the unit square, at any resolution."""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import gaussian_filter

from pdemedian import Image

Floats = np.ndarray

ROUGH = ("noise", "microscopy", "texture", "photograph", "strokes")
_SUBPIXELS = 3


def blobs(resolution: int) -> list[Image]:
    """Three small, smooth clouds far apart: most of the domain carries no mass."""

    def blob(x0: float, y0: float, lobes: int) -> Callable[[Floats, Floats], Floats]:
        def density(x: Floats, y: Floats) -> Floats:
            radius, angle = _polar(x - x0, y - y0)
            reach = 0.125 * (1 + 0.18 * np.cos(lobes * angle + 25 * radius))
            return np.maximum(1 - (radius / reach) ** 2, 0)

        return density

    places = [(0.18, 0.24, 2), (0.83, 0.33, 3), (0.42, 0.82, 4)]
    return [_drawn(blob(*place), resolution, f"blob {i}") for i, place in enumerate(places, 1)]


def shapes(resolution: int) -> list[Image]:
    """A triangle, a cross and a frame: large, sharp-edged and overlapping."""

    def triangle(x: Floats, y: Floats) -> Floats:
        return (y > 0.14) & (y < 0.94 - 1.8 * abs(x - 0.5))

    def cross(x: Floats, y: Floats) -> Floats:
        dx, dy = abs(x - 0.5), abs(y - 0.5)
        return (np.minimum(dx, dy) < 0.13) & (np.maximum(dx, dy) < 0.45)

    def frame(x: Floats, y: Floats) -> Floats:
        radius = ((x - 0.5) ** 4 + (y - 0.5) ** 4) ** 0.25
        return (radius > 0.27) & (radius < 0.41)

    return [_drawn(shape, resolution, shape.__name__) for shape in (triangle, cross, frame)]


def stars(resolution: int) -> list[Image]:
    """Four six-pointed stars close together, and a striped outlier in the far corner."""

    def star(x0: float, y0: float) -> Callable[[Floats, Floats], Floats]:
        def density(x: Floats, y: Floats) -> Floats:
            radius, angle = _polar(x - x0, y - y0)
            from_tip = abs(angle % (np.pi / 3) - np.pi / 6)
            return radius * np.sin(from_tip + 0.45) < 0.2 * np.sin(0.45)

        return density

    def outlier(x: Floats, y: Floats) -> Floats:
        return (np.hypot(x - 0.82, y - 0.18) < 0.15) & (np.sin(55 * (x + y)) > -0.2)

    centres = [(0.3, 0.7), (0.3, 0.7), (0.42, 0.74), (0.26, 0.56)]
    drawn = [_drawn(star(*at), resolution, f"star {i}") for i, at in enumerate(centres, 1)]
    return [*drawn, _drawn(outlier, resolution, "outlier")]


def rough(kind: str, side: int, count: int = 3, seed: int = 0, dimension: int = 2) -> Floats:
    """A stack of `count` random pictures of one of the `ROUGH` kinds."""
    rng, shape = np.random.default_rng(seed), (side,) * dimension

    def field(width: float) -> Floats:
        values = gaussian_filter(rng.normal(size=shape), width * side, mode="wrap")
        return (values - values.mean()) / values.std()

    def picture() -> Floats:
        grain = rng.random(shape)
        if kind == "photograph":  # broad shades, with edges and grain
            return np.exp(0.4 * field(0.1)) * (1 + (field(0.02) > 0)) + 0.2 * grain
        if kind == "microscopy":  # speckled patches on black
            return (field(0.04) > 0.3) * (grain > 0.6) * grain
        if kind == "strokes":  # like handwriting
            return np.maximum(1 - 4 * np.abs(field(0.12)), 0) * (field(0.3) > -1)
        return grain if kind == "noise" else np.exp(0.5 * field(0.02)) + grain

    return np.array([picture() for _ in range(count)])


def _polar(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    return np.hypot(x, y), np.arctan2(y, x)


def _drawn(density: Callable[[Floats, Floats], Floats], resolution: int, name: str) -> Image:
    fine = resolution * _SUBPIXELS
    x = (np.arange(fine) + 0.5) / fine
    values = density(x[None, :], x[::-1, None])
    pixels = values.reshape(resolution, _SUBPIXELS, resolution, _SUBPIXELS).mean(axis=(1, 3))
    return Image(pixels, box=(0.0, 0.0, 1.0, 1.0), name=name)
