"""The bounds on integrals of powers, and on a completed flow's energy, against brute force."""

import numpy as np
import pytest
from bound_cases import cells_of, densities_on, geometry_of, moments_of, rule

from pdemedian.domains.simplices import halved
from pdemedian.fem.elements.carrying import flow_powers
from pdemedian.fem.geometry import integrals
from pdemedian.fem.geometry.polynomials import Fields, Piecewise


def fine_rule(d):
    shapes, (hats, weights) = np.eye(d + 1)[None], rule(d)
    for _ in range({1: 9, 2: 4, 3: 2}[d]):
        shapes = halved(shapes)
    return (hats @ shapes).reshape(-1, d + 1), np.tile(weights, len(shapes)) / len(shapes)


def random_field(d, degree, components, offset):
    values = np.random.default_rng(d).normal(size=(12, *[d + 1] * degree, components))
    field = Piecewise(values, degree).of_degree(2, d + 1)
    return offset + (field + field.swapaxes(1, 2)) / 2


@pytest.mark.parametrize("r", [0.5, 0.8, 1.5, 2.5, 8])
@pytest.mark.parametrize("d", [1, 2, 3])
def test_the_mean_of_a_power_is_enclosed_to_fourth_order(d, r):
    (hats, weights), widths = fine_rule(d), []
    for offset in (0, 30, 60):
        field = random_field(d, 2, d, offset)
        exact = (Piecewise(field, 2).at(hats) ** 2).sum(axis=2) ** r @ weights
        low, high = integrals.Squares.of(field[:, *np.triu_indices(d + 1)], 2).mean_power(r)
        slack = 1e-11 if offset else 1e-4  # the brute force meets kinks where the field vanishes
        assert np.all((low <= exact * (1 + slack)) & (exact <= high * (1 + slack)))
        widths.append(np.sum(high / low - 1))
    assert widths[1] > 13 * widths[2]


def test_a_constant_has_its_own_power():
    values = np.arange(1.0, 40)
    for bound in integrals.Squares.of(np.tile(values[:, None, None], (1, 3, 1)), 2).mean_power(0.7):
        assert bound == pytest.approx(values**1.4)


@pytest.mark.parametrize("d", [1, 2])
def test_pieces_are_halved_until_the_tolerance_is_met(d):
    (hats, weights), tolerance = fine_rule(d), np.full(12, 1e-3)
    affine, scalar = random_field(d, 1, d, 0.5), random_field(d, 2, 1, 0)
    for found, values in (
        (
            integrals.power_means(affine, 5, tolerance),
            (Piecewise(affine, 2).at(hats) ** 2).sum(2) ** 2.5,
        ),
        (
            integrals.positive_squares(scalar, tolerance),
            Piecewise(scalar, 2).at(hats)[..., 0].clip(min=0) ** 2,
        ),
    ):
        assert np.all(found >= values @ weights * (1 - 1e-6))
        assert found == pytest.approx(values @ weights, abs=1e-3)


@pytest.mark.parametrize("q", [1, 1.3, 2])
@pytest.mark.parametrize("size", [0, 0.1, 30])
def test_on_the_line_the_completed_flow_is_known_and_within_its_bounds(q, size):
    """There σ + τ is σ at a cell's left end, plus the median's mass since, less the sample's."""
    geometry, random = geometry_of(1), np.random.default_rng(0)
    cells, density = cells_of(geometry), densities_on(geometry)[1]
    t, volumes, forwards = (
        (np.arange(4000) + 0.5) / 4000,
        geometry.volumes,
        np.sign(cells.offsets[:, 1]),
    )
    sample = np.polynomial.polynomial.polyfit(cells.hats[:, 1], density.T, 2)
    f, median = np.polynomial.polynomial.polyval(t, sample), random.uniform(0, 1, (len(volumes), 2))
    ends = median @ [1 - t, t]
    whole = size * random.normal(size=(len(volumes), 1))
    whole = whole + forwards * volumes[:, None] * (
        np.cumsum(ends - f, axis=1) - (ends - f) / 2
    ) / len(t)
    # The element's flow has the same values at both ends, and the same mean.
    start, end = 1.5 * whole[:, [0, -1]].T - 0.5 * whole[:, [1, -2]].T
    middle = 3 * whole.mean(axis=1) - start - end
    flow = Piecewise(
        np.array([[start, middle], [middle, end]]).transpose(2, 0, 1)[..., None, None], 2
    )
    found = Fields(None, Piecewise(median, 1), flow)
    powers = flow_powers(
        geometry.metric, volumes, [moments_of(geometry, density)], found, q, np.array([1e-9])
    )
    own = flow.at(np.column_stack([1 - t, t]))[..., 0, 0]
    exact = [volumes * (np.abs(x) ** q).mean(axis=1) for x in (whole, whole - own, own)]
    assert np.all(exact[0] <= powers.whole[:, 0] * (1 + 1e-5))
    assert np.all(exact[1] <= powers.correction[:, 0])
    assert powers.flow[:, 0] == pytest.approx(exact[2], rel=1e-4)
    assert powers.whole.sum() == pytest.approx(exact[0].sum(), rel=1e-4 if size > 1 else 0.5)
