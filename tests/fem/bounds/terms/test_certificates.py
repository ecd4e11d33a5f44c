"""The certificate of a random iterate, against dense algebra and general-purpose optimisers."""

import math
from dataclasses import replace

import numpy as np
import pytest
from bound_cases import WEIGHTS, densities_on, geometry_of, matrix_of, moments_of
from scipy.optimize import minimize

from pdemedian.fem.bounds import certificate as bounds
from pdemedian.fem.elements.element import Iterate
from pdemedian.fem.elements.lagrange import Lagrange
from pdemedian.fem.energy import LIMIT, Stage
from pdemedian.fem.linalg.linear_solvers import Breakdown
from pdemedian.fem.problem import Problem

STAGES = [LIMIT, Stage(3.0, 0.0), Stage(4.0, 0.3), Stage(math.inf, 0.05)]


class Dense:
    """Stands in for the Laplacian's solver, and removes only a `share` of each defect."""

    scales = None

    def __init__(self, problem, share=1.0):
        g, w = matrix_of(problem.element.gradient), problem.element.gradient.weights
        self.inverse, self.calls = (
            share * np.linalg.pinv(np.einsum("c,cmi,cmj->ij", w, g, g), 1e-10),
            [],
        )

    def solve(self, defect, rtol):
        self.calls.append(rtol)
        return self.inverse @ defect


def random_case():
    geometry, random = geometry_of(2), np.random.default_rng(0)
    element = Lagrange(geometry)
    peaks = np.exp(3 * random.normal(size=(3, geometry.cells.size, 1)))
    loads = [element.load(moments_of(geometry, f).values) for f in densities_on(geometry) * peaks]
    problem = Problem(element, np.transpose(loads) / np.sum(loads, axis=1), WEIGHTS)
    u = 0.4 + Dense(problem).solve(problem.loads - (problem.loads @ WEIGHTS)[:, None], 0)
    u += 0.03 * np.sin(np.arange(len(u)))[:, None]  # so that Σλu is not constant
    flows = 0.1 * random.normal(size=(geometry.cells.size, 3, 2))
    return problem, Iterate(u, random.uniform(-0.2, 1, len(u)), flows)


def dual_value(problem, stage, u):
    """−J, where the constraints at p = ∞ and ε = 0 are taken to hold."""
    element, mean = problem.element, u @ WEIGHTS
    value = WEIGHTS @ (problem.loads * u).sum(axis=0)
    slopes = np.linalg.norm(matrix_of(element.gradient) @ u, axis=1)
    if stage.p < math.inf:
        value -= (element.gradient.weights @ slopes**stage.p).sum() / stage.p
    if stage.eps:
        value -= element.masses @ mean.clip(min=0) ** 2 / (2 * stage.eps)
    return value, slopes.max(), mean


@pytest.mark.parametrize("stage", STAGES, ids=str)
def test_a_certificate_is_the_value_of_feasible_fields(stage):
    problem, iterate = random_case()
    element, found = problem.element, bounds.certify(problem, Dense(problem), stage, iterate)
    g, w, (u, density, flows) = (
        matrix_of(element.gradient),
        element.gradient.weights,
        vars(found.iterate).values(),
    )
    kept = iterate.density.clip(min=0)
    assert density == pytest.approx(kept / (element.masses @ kept))
    outflow = np.einsum("c,cmi,cnm->in", w, g, flows) + (element.masses * density)[:, None]
    assert outflow == pytest.approx(problem.loads, abs=1e-13)
    assert found.defect < 1e-13
    fluxes, q = np.linalg.norm(flows, axis=2) * WEIGHTS, 1 / (1 - 1 / stage.p)
    assert found.upper_bound == pytest.approx((w @ fluxes).sum())
    energy = (w @ fluxes**q).sum() / q + stage.eps / 2 * element.masses @ density**2
    assert found.energy == pytest.approx(energy)

    value, steepest, mean = dual_value(problem, stage, u)
    assert found.energy_lower_bound == pytest.approx(value)
    assert found.error == pytest.approx(1 - value / energy)
    assert stage.p < math.inf or steepest <= 1 + 1e-12
    assert stage.eps or mean.max() == pytest.approx(0, abs=1e-12)
    work = dual_value(problem, LIMIT, u)[0]
    assert found.lower_bound == pytest.approx((work - mean.max()) / steepest)
    alone = bounds.certify_below(problem, stage, iterate)
    assert (alone.lower_bound, alone.energy_lower_bound) == (
        found.lower_bound,
        found.energy_lower_bound,
    )
    assert (alone.upper_bound, alone.defect) == (math.inf, 0)


@pytest.mark.parametrize("stage", STAGES[1:], ids=str)
def test_the_potentials_get_their_best_shift_and_then_their_best_multiple(stage):
    problem, iterate = random_case()
    u, value, _ = bounds.dual_bounds(problem, stage, iterate.potentials)
    most = 1 / dual_value(problem, stage, u)[1] if math.isinf(stage.p) else None
    best = minimize(lambda x: -dual_value(problem, stage, x * u)[0], 0.9, bounds=[(0, most)])
    assert value == pytest.approx(-best.fun, rel=1e-6)
    if stage.eps:
        unscaled = u * np.ptp(iterate.potentials) / np.ptp(u)
        excess = (unscaled @ WEIGHTS).clip(min=0)
        assert problem.element.masses @ excess == pytest.approx(stage.eps)


def test_useless_potentials_prove_nothing():
    problem, iterate = random_case()
    u, stage = iterate.potentials, Stage(4.0, 0.3)
    assert bounds.dual_bounds(problem, LIMIT, -u)[1:] == (0, 0)
    assert bounds.dual_bounds(problem, LIMIT, np.nan * u)[1:] == (-math.inf, 0)
    level, value, lower = bounds.dual_bounds(problem, stage, 5 + 0 * u)
    assert (value, lower) == (pytest.approx(0.3 / 2 / problem.element.measure), 0)
    assert dual_value(problem, stage, level)[0] == pytest.approx(value)
    tiny = bounds.dual_bounds(problem, LIMIT, 1e-3 * u)
    assert tiny[1:] == pytest.approx(bounds.dual_bounds(problem, LIMIT, u)[1:])


def test_rounding_in_nearly_constant_potentials_is_not_taken_for_work():
    problem, iterate = random_case()
    steps = np.round(100 * iterate.potentials)
    expected = bounds.dual_bounds(problem, LIMIT, steps)[1:]
    for step in (2.0**-52, 2.0**-35):
        found = bounds.dual_bounds(problem, LIMIT, 1 + step * steps)[1:]
        assert found == pytest.approx(expected, rel=1e-12)
    assert min(expected) > 0


def test_a_density_with_no_mass_is_replaced_by_an_even_one():
    problem, iterate = random_case()
    for factor, expected in ((-1, 1 / problem.element.measure), (1e-3, None)):
        given = replace(iterate, density=factor * np.abs(iterate.density))
        found = bounds.certify(problem, Dense(problem), LIMIT, given).iterate.density
        assert problem.element.masses @ found == pytest.approx(1)
        assert found == pytest.approx(
            expected or given.density / (problem.element.masses @ given.density)
        )


@pytest.mark.parametrize(
    ("first", "share", "solves", "is_feasible"),
    [
        (0.9e-12, 1, 0, True),
        (1.05e-12, 1, 1, True),
        (0.9e-7, 0.9, 3, True),
        (1.1e-7, 0.9, 3, False),
        (1e-3, -1, 1, False),
        (9, 1, 1, True),
    ],
)
def test_flows_that_leave_mass_over_prove_nothing(first, share, solves, is_feasible):
    problem, iterate = random_case()
    iterate = bounds.certify(problem, Dense(problem), LIMIT, iterate).iterate
    noise = np.random.default_rng(1).normal(size=iterate.flows.shape)
    noise *= first / np.abs(problem.element.gradient.adjoint(noise)).sum(axis=0).max()
    solver = Dense(problem, share)
    found = bounds.certify(problem, solver, LIMIT, replace(iterate, flows=iterate.flows + noise))
    assert (len(solver.calls), found.upper_bound < math.inf) == (solves, is_feasible)
    assert found.defect == pytest.approx(
        first * abs(1 - share) ** solves if solves else first, rel=0.01, abs=1e-14
    )
    assert solver.calls[:1] == pytest.approx([max(1e-13 / first, 1e-13)][:solves], rel=0.01, abs=0)


def test_flows_are_repaired_in_the_metric_of_a_scaled_solver():
    problem, iterate = random_case()
    solver = Dense(problem, 1 / 3)
    solver.scales = np.full(len(iterate.flows), 3.0)
    assert bounds.certify(problem, solver, LIMIT, iterate).defect < 1e-13


def test_energies_may_cross_by_the_defect_times_the_largest_potential(monkeypatch):
    problem, iterate = random_case()
    seen = []
    monkeypatch.setattr(bounds, "uncrossed", lambda lower, _, size: seen.append(size) or lower)
    u = bounds.certify(problem, Dense(problem), LIMIT, iterate).iterate.potentials
    assert seen == [np.abs(u).max(), problem.element.reach]


def test_a_solver_that_breaks_down_proves_nothing():
    problem, iterate = random_case()

    class Broken:
        def solve(self, *_):
            raise Breakdown

    assert bounds.certify(problem, Broken(), LIMIT, iterate).error == math.inf


def test_a_distance_is_at_least_the_work_of_a_potential_over_its_slope():
    problem, iterate = random_case()
    element, u = problem.element, 1e-2 * iterate.potentials * [1, -1, 0]
    moved = problem.loads - (problem.loads @ WEIGHTS)[:, None]
    moved[0] += 1e-3  # which a constant in the potential must not turn into work
    slope = np.linalg.norm(matrix_of(element.gradient) @ u[:, 0], axis=1).max()
    work = (u[:, 0] - element.masses @ u[:, 0] / element.measure) @ moved[:, 0]
    assert bounds.kantorovich_bounds(element, u, moved) == pytest.approx([work / slope, 0, 0])


def test_two_certificates_give_the_better_of_each_bound():
    problem, iterate = random_case()
    old = bounds.Certificate(iterate, 3.0, 1.0, 1.0, 3.0, 0.0, 1e-13)
    new = bounds.Certificate(iterate.copy(), 4.0, 2.0, 2.0, 4.0, 0.0, 2e-13)
    for newer, above in ((False, old), (True, new)):
        both = bounds.best_of_both(problem.element, old, new, newer_flows=newer)
        assert (both.lower_bound, both.upper_bound, both.defect) == (2, above.energy, above.defect)
        assert both.error == pytest.approx(1 - 2 / above.energy)
        assert both.iterate.potentials is new.iterate.potentials
        assert both.iterate.flows is above.iterate.flows


def test_gaps_are_relative_to_the_upper_end():
    gap = bounds.relative_gap
    assert [gap(3e-9, 4e-9), gap(3e-9, 4e-9, 1e-6)] == pytest.approx([0.25, 1e-3])
    assert [gap(0, 0), gap(0, math.inf), gap(math.nan, 1)] == [0, math.inf, math.inf]


def test_bounds_may_cross_only_by_what_the_largest_defect_explains():
    assert bounds.uncrossed(3 + 1.55e-9, 3.0, 5.0) == 3
    assert bounds.uncrossed(2.0, 3.0, 5.0) == 2
    with pytest.raises(RuntimeError, match="is above"):
        bounds.uncrossed(3 + 1.65e-9, 3.0, 5.0)
