"""Splitting as a method: plain steps from a cold start, and polishing from a warm one."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

from pdemedian.fem.bounds.certificate import Certificate, certify_below
from pdemedian.fem.elements.element import Iterate
from pdemedian.fem.energy import Stage
from pdemedian.fem.linalg.gradient import lengths
from pdemedian.fem.linalg.linear_solvers import Breakdown
from pdemedian.fem.methods.costs import Size
from pdemedian.fem.methods.method import Aim, Attempt, Choice, Method, State
from pdemedian.fem.methods.splitting import tuning
from pdemedian.fem.methods.splitting.polishing import polish, round_steps
from pdemedian.fem.methods.splitting.stepper import Stepper
from pdemedian.fem.problem import Problem
from pdemedian.support.arrays import Floats

_ANCHOR = (
    ("unknowns", "anchor_potentials"),
    ("sites", "anchor_density"),
    ("cones", "anchor_flows"),
)
_COUNTS = ("count", "next_adaptation", "next_check")
_LARGEST_CHANGE = 10.0  # a safeguard on one adaptation


class Splitting(Method):
    """A method that it starts may use `steps`, and then take over its `stepper`."""

    name = "splitting"
    step_limit = 20_000
    couples_samples = False

    def __init__(self, problem: Problem, choice: Choice) -> None:
        super().__init__(problem, choice, choice.options)
        self._unit = problem.element.measure ** (2 / problem.element.dimension)  # of 1/κ

    @cached_property
    def stepper(self) -> Stepper:
        return Stepper(self.problem, self.laplace, self.scalar_system({}))

    @staticmethod
    def cost(size: Size, linear_solver: str, tol: float) -> tuple[float, float]:
        steps = round_steps(size.aim, tol) if size.aim else 0
        return size.splitting_run(linear_solver, tol, steps), 2 * size.factor_entries(1)

    def first_certificate(self, stage: Stage, start: Iterate, aim: Aim | None) -> Certificate:
        if aim is None or aim.side == "both" or aim.is_cold:
            return self.certify(stage, start)
        return certify_below(self.problem, stage, start)  # polishing needs no repaired start

    def begin(self, attempt: Attempt, start: State) -> None:
        stepper, stage = self.stepper, attempt.stage
        aim = attempt.aim if self.choice.method == self.name else None
        self._is_polishing = aim is not None and not aim.is_cold
        if start.method == self.name and not self._is_polishing:
            near, numbers = start.iterate, start.numbers
            self._anchor = Iterate(*(start.arrays[at][name] for at, name in _ANCHOR))
        else:
            # Making a good start feasible would scale its potentials far down.
            self._anchor = near = start.iterate if self._is_polishing else attempt.best.iterate
            measure, heaviest = self.problem.element.measure, self.problem.weights.max()
            size = self._norm(lengths(near.flows)) / math.sqrt(measure)
            size = max(size, stage.eps / measure / tuning.FIRST_KAPPA, 1e-12)
            numbers = {
                "step": tuning.FIRST_STEP * size / stage.law.slope(size * heaviest),
                "kappa": tuning.FIRST_KAPPA / self._unit,
                **dict.fromkeys(_COUNTS, tuning.CHECK_STEPS) | {"count": 0},
            }
        stepper.stage, stepper.iterate, stepper.step = stage, near.copy(), numbers["step"]
        self._count, self._next_adaptation, self._next_check = (int(numbers[k]) for k in _COUNTS)
        if not self._is_polishing:
            stepper.set_metric(numbers["kappa"])

    def state(self) -> State:
        stepper = self.stepper
        if self._is_polishing:
            return State(stepper.iterate)
        anchor = zip(_ANCHOR, vars(self._anchor).values(), strict=True)
        counts = zip(_COUNTS, (self._count, self._next_adaptation, self._next_check), strict=True)
        numbers = {"step": stepper.step, "kappa": stepper.kappa, **dict(counts)}
        return State(stepper.iterate, self.name, {at: {key: x} for (at, key), x in anchor}, numbers)

    def run(self, attempt: Attempt) -> None:
        if not self._is_polishing:
            enough = max(attempt.tol, tuning.NEAR if attempt.aim else 0.0)
            for certificate in self.steps(enough, self.certify):
                if attempt.record(self, certificate):
                    return
                if attempt.aim and attempt.best.error <= enough:
                    attempt.aim = replace(attempt.aim, is_cold=False)
                    break
            self.begin(attempt, State(attempt.best.iterate))
        polish(self, self.stepper, attempt)

    def steps(
        self, tol: float, certify: Callable[[Stage, Iterate], Certificate]
    ) -> Iterator[Certificate | None]:
        """Step for ever, with a certificate whenever the gap may have fallen enough."""
        stepper = self.stepper
        while True:
            self._count += 1
            checking = self._count >= self._next_check
            adapting = self._count >= self._next_adaptation
            # An unrelaxed step leaves ν ≥ 0, and no flow where none should be.
            stepper.plain_step(1.0 if checking or adapting else tuning.RELAXATION)
            if adapting:
                self._adapt()
            certificate = None
            if checking:
                certificate = certify(stepper.stage, stepper.flattened())
                if math.isinf(certificate.energy):
                    raise Breakdown("the splitting diverged")
                # The gap falls about as the square of the step count, which at most doubles.
                growth = min(math.sqrt(certificate.error / tol), 2) - 1
                wait = self._count * max(growth, 1 / tuning.CHECK_STEPS)
                self._next_check = self._count + max(tuning.CHECK_STEPS, round(wait))
            yield certificate

    def _adapt(self) -> None:
        """Move τ and κ towards the values that balance how far each variable has travelled."""
        element, stepper, before = self.problem.element, self.stepper, self._anchor
        now = self._anchor = stepper.iterate.copy()
        moved = now.potentials - before.potentials
        flow = self._norm(lengths(now.flows - before.flows))
        slope = self._norm(element.gradient.lengths(moved))
        density = math.sqrt(element.sites.sum((now.density - before.density) ** 2, element.masses))
        mean = math.sqrt(element.sites.sum(self.problem.mean(moved) ** 2, element.masses))
        density_step = _towards(stepper.step * stepper.kappa, density, mean)
        stepper.step = _towards(stepper.step, flow, slope)
        kappa = density_step / stepper.step
        if not 1 / tuning.GROWTH < kappa / stepper.kappa < tuning.GROWTH:
            stepper.set_metric(max(kappa, 1 / self._unit))
        wait = max(tuning.CHECK_STEPS, round((tuning.GROWTH - 1) * self._count))
        self._next_adaptation = self._count + wait

    def _norm(self, sizes: Floats) -> float:
        return math.sqrt(self.problem.weights @ self.problem.element.gradient.integrate(sizes**2))

    def unused_options(self) -> set[str]:
        return self.stepper.shifted.solver.options.unused()

    def rest(self) -> None:
        """Free what only stepping needs."""
        if stepper := vars(self).pop("stepper", None):
            stepper.shifted.close()

    def close(self) -> None:
        self.rest()
        super().close()


def _towards(value: float, primal_move: float, dual_move: float) -> float:
    """Half way to the ratio of the moves, on a logarithmic scale."""
    if not (primal_move > 0 and dual_move > 0):
        return value
    change = math.sqrt(primal_move / dual_move / value)
    return value * min(max(change, 1 / _LARGEST_CHANGE), _LARGEST_CHANGE)
