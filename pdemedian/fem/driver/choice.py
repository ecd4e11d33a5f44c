"""Picking the method and the linear solver from the size of the problem and the tolerance."""

import math
from dataclasses import dataclass

from pdemedian.fem.driver.settings import Settings
from pdemedian.support.errors import InputError

# Seconds on one core, fitted to the benchmarks. Only their ratios decide anything.
_PER_FLOP = 1e-10
_PER_FACTOR_ENTRY = 4.5e-8  # the rest of a factorisation, and five solves with it
_SPLITTING_STEP_PER_UNKNOWN = {1: 1e-7, 2: 1.5e-7, 3: 3.5e-7}
_KRYLOV_STEP_PER_UNKNOWN = {1: 1e-5, 2: 3e-5, 3: 3e-5}  # a Newton step, at N = 3 and gap 1e-3
_FACTORED_STEP_SLOWDOWN = 2  # of a splitting step that solves with MUMPS instead of a cycle
_NEGLIGIBLE_SECONDS = 2.0

_BYTES_PER_FACTOR_ENTRY = 14
_USABLE_MEMORY = 0.7
_LARGEST_FACTORED_LAPLACIAN = 5e5  # entries; past it one multigrid cycle is cheaper than a solve


@dataclass(frozen=True)
class Size:
    nodes: int
    dimension: int
    samples: int

    def factor_entries(self, block: int) -> float:
        """Of a nested-dissection Cholesky factor on a compact domain; thin ones need fewer."""
        n = self.nodes
        per_node = {1: 2, 2: 2.7 * math.log2(n), 3: 9 * n ** (1 / 3)}[self.dimension]
        return block**2 * n * per_node

    def factor_flops(self, block: int) -> float:
        n = self.nodes
        return block**3 * {1: 3 * n, 2: 19 * n**1.5, 3: 5.5 * n**2}[self.dimension]


@dataclass(frozen=True)
class Choice:
    method: str
    linear_solver: str
    laplace_solver: str  # for splitting, also where it only starts Newton's method
    reason: str
    newton_cost: float  # of a Newton step, in splitting steps


def choose(settings: Settings, size: Size, memory: float) -> Choice:
    """`memory` is in bytes. Unless it runs short, the choice does not depend on the ranks."""
    seconds = _estimated_seconds(size, settings.tol)
    if size.factor_entries(1) > _LARGEST_FACTORED_LAPLACIAN:
        seconds["splitting", "cholesky"] *= 2
    else:
        seconds["splitting", "multigrid"] *= 2
    methods = ("primal-dual", "splitting") if settings.method == "auto" else (settings.method,)
    allowed = [
        (method, solver)
        for method, solver in seconds
        if method in methods and settings.linear_solver in ("auto", solver)
    ]

    def bytes_needed(option: tuple[str, str]) -> float:
        if option[1] != "cholesky":
            return 0.0
        newton = 0 if option[0] == "splitting" else size.factor_entries(size.samples)
        return _BYTES_PER_FACTOR_ENTRY * (newton + 2 * size.factor_entries(1))

    fitting = [option for option in allowed if bytes_needed(option) <= _USABLE_MEMORY * memory]
    if not fitting:
        raise InputError(
            f"a Cholesky factorisation for {size.nodes:,} nodes and {size.samples} samples needs "
            f"about {min(map(bytes_needed, allowed)) / 1e9:.3g} GB, and {memory / 1e9:.3g} GB are "
            'available: use linear_solver "multigrid", or more machines'
        )

    # Where time does not matter, prefer the first: it is the most accurate and reproducible.
    def cost(option: tuple[str, str]) -> float:
        return max(seconds[option], _NEGLIGIBLE_SECONDS)

    best = min(fitting, key=cost)
    reason = (
        f"fastest by estimate for {size.nodes:,} nodes in {size.dimension}D, "
        f"N = {size.samples} and tol {settings.tol:g}"
    )
    if len(allowed) == 1:
        reason = "as asked"
    elif best != min(allowed, key=cost):
        reason += ", since a factorisation would not fit in memory"
    method, solver = best
    is_large = (
        settings.linear_solver == "auto" and size.factor_entries(1) > _LARGEST_FACTORED_LAPLACIAN
    )
    laplace_solver = "multigrid" if is_large else solver
    newton_cost = _newton_step_seconds(size, solver, 1e-3) / _splitting_step_seconds(size)
    if laplace_solver == "cholesky":
        newton_cost /= _FACTORED_STEP_SLOWDOWN
    return Choice(method, solver, laplace_solver, reason, newton_cost)


def _splitting_step_seconds(size: Size) -> float:
    return size.nodes * size.samples * _SPLITTING_STEP_PER_UNKNOWN[size.dimension]


def _newton_step_seconds(size: Size, linear_solver: str, tol: float) -> float:
    if linear_solver == "cholesky":
        factorisation = _PER_FLOP * size.factor_flops(size.samples)
        return factorisation + _PER_FACTOR_ENTRY * size.factor_entries(size.samples)
    per_unknown = _KRYLOV_STEP_PER_UNKNOWN[size.dimension] * max(1, size.samples / 3)
    return size.nodes * size.samples * per_unknown * (1e-3 / tol) ** 0.25


def _estimated_seconds(size: Size, tol: float) -> dict[tuple[str, str], float]:
    splitting_step = _splitting_step_seconds(size)
    newton_steps = max(1.0, 3 * math.log10(2e-2 / tol))
    seconds = {}
    for solver in ("cholesky", "multigrid"):
        newton = newton_steps * _newton_step_seconds(size, solver, tol)
        start = min(
            100 * splitting_step + 4 * _newton_step_seconds(size, solver, 1e-3),
            800 * splitting_step,
        )
        seconds["primal-dual", solver] = start + newton
        seconds["splitting", solver] = splitting_step * 80 * (1e-2 / tol) ** 0.8
        seconds["snes", solver] = newton
    return seconds
