"""Picking the method and the linear solver from the size of the problem and the tolerance."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from pdemedian.fem.driver import tuning
from pdemedian.fem.driver.settings import METHODS, Settings
from pdemedian.fem.linalg.linear_solvers import SCALAR_OPTIONS, usable_linear_solver, user_options
from pdemedian.fem.methods.costs import Size
from pdemedian.fem.methods.method import Aim, Choice, Method
from pdemedian.fem.problem import Problem
from pdemedian.support.errors import InputError
from pdemedian.support.machine.memory import available_bytes
from pdemedian.support.parallel import all_or_abort

_BYTES_PER_FACTOR_ENTRY = 14
_USABLE_MEMORY = 0.7


@contextmanager
def chosen_method(problem: Problem, settings: Settings, aim: Aim | None = None) -> Iterator[Method]:
    """Collective. Closing it is too, so an error on only some ranks ends the job before that."""
    element = problem.element
    size = Size(
        element.unknowns.index_map.size_global,
        element.dimension,
        problem.count,
        aim.side if aim else None,
        element.unknowns.index_map.size_global / element.geometry.nodes.total,
    )
    choice = choose(settings, size, available_bytes(element.ranks.comm))
    method = METHODS[choice.method](problem, choice)
    with closing(method), all_or_abort(element.ranks.comm):
        yield method


def choose(settings: Settings, size: Size, memory: float) -> Choice:
    """`memory` is in bytes. Unless it runs short, the choice does not depend on the ranks."""
    asked = usable_linear_solver(settings.linear_solver)
    seconds, needed = {}, {}
    for name, method in METHODS.items():
        for solver in SCALAR_OPTIONS if asked == "auto" else (asked,):
            if settings.method == name or (settings.method == "auto" and not method.takes_energy):
                time, entries = method.cost(size, solver, settings.tol)
                seconds[name, solver] = max(time, tuning.NEGLIGIBLE_SECONDS.get(size.aim, 0.0))
                needed[name, solver] = _BYTES_PER_FACTOR_ENTRY * entries * (solver == "cholesky")
    fitting = [option for option in seconds if needed[option] <= _USABLE_MEMORY * memory]
    if not fitting:
        raise InputError(
            f"a Cholesky factorisation for {size.unknowns:,} unknowns and {size.samples} samples "
            f"needs about {min(needed.values()) / 1e9:.3g} GB, and {memory / 1e9:.3g} GB are "
            'available: use linear_solver "multigrid", or more machines'
        )
    if is_sharp := settings.degree == 2 and size.aim is None:  # iterations do not pay there
        seconds = dict.fromkeys(seconds, 0.0)
    best = min(fitting, key=seconds.__getitem__)
    reason = (
        f"fastest by estimate for {size.unknowns:,} unknowns in {size.dimension}D, "
        f"N = {size.samples} and tol {settings.tol:g}"
    )
    if is_sharp:
        reason = "the most accurate, for degree 2"
    if len(seconds) == 1:
        reason = "as asked"
    elif best != min(seconds, key=seconds.__getitem__):
        reason += ", since a factorisation would not fit in memory"
    laplace_solver = (
        "multigrid" if asked == "auto" and size.favours_multigrid and not is_sharp else best[1]
    )
    options = user_options(settings.petsc_options)
    if not METHODS[best[0]].couples_samples:
        best = best[0], laplace_solver
    return Choice(*best, laplace_solver, reason, size, options, settings.gradient_energy)
