"""What happens between two steps of a method: the callback, checkpoints and interruption."""

import time

from pdemedian.fem.driver.checkpoints import Checkpoints, Place
from pdemedian.fem.driver.settings import Settings, Step
from pdemedian.fem.methods.method import Attempt, Method
from pdemedian.support.parallel import together


class Watch:
    """All methods are collective. Once `interrupted`, it stays so."""

    def __init__(self, settings: Settings, checkpoints: Checkpoints | None) -> None:
        self._settings, self._checkpoints = settings, checkpoints
        self._saved_at, self.interrupted = time.perf_counter(), False

    def after_step(self, place: Place, attempt: Attempt, method: Method, count: int) -> bool:
        """Whether to stop."""
        settings, element, stop = self._settings, method.problem.element, self.interrupted
        if settings.callback is not None:
            stage, progress = attempt.stage, (count, float(attempt.best.error), float(attempt.tol))
            where = element.name, element.geometry.nodes.total
            with together(element.ranks.comm):
                step = Step(stage.p, stage.eps, method.name, *progress, *where)
                stop |= settings.callback(step) is True
        due = time.perf_counter() - self._saved_at >= settings.checkpoint_interval
        stop, due = element.ranks.max([stop, due])
        if stop or due:
            place.states[element.name] = method.state(), attempt.work
            self.save(place)
        self.interrupted = bool(stop)
        return self.interrupted

    def save(self, place: Place) -> None:
        if self._checkpoints is not None and not place.is_start:
            self._checkpoints.save(place)
        self._saved_at = time.perf_counter()
