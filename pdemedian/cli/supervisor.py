"""Watching over a run: progress, signals and the walltime."""

import os
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pdemedian.cli.progress import Progress
from pdemedian.results.step import Step

_RESERVE_SHARE, _LONGEST_RESERVE = 0.1, 300.0  # of the walltime, kept for writing


class Supervisor:
    """The solver's callback: shows progress, and stops on a signal or before the walltime."""

    def __init__(self, progress: Progress, walltime: float | None) -> None:
        self._progress, self._walltime = progress, walltime
        self._last_step: float | None = None
        self._started = time.monotonic() - _process_age()
        self._longest_step = 0.0
        self.reason = ""

    def __call__(self, step: Step) -> bool:
        stage = f"p = {step.p:g}, eps = {step.eps:g}"
        label = f"{step.nodes:,} nodes, {step.element}, {stage}, {step.method}"
        self._progress.update(label, step.iteration, step.gap, step.tol)
        now = time.monotonic()
        self._longest_step = max(self._longest_step, now - (self._last_step or now))
        self._last_step = now
        if self._walltime is not None:
            reserve = min(_RESERVE_SHARE * self._walltime, _LONGEST_RESERVE)
            if now - self._started + reserve + 2 * self._longest_step >= self._walltime:
                self.reason = self.reason or "the walltime"
        return bool(self.reason)

    @contextmanager
    def listening(self) -> Iterator[None]:
        def note(number: int, _: object) -> None:
            self.reason = signal.Signals(number).name

        before = {
            number: signal.signal(number, note) for number in (signal.SIGTERM, signal.SIGUSR1)
        }
        # PETSc makes a closed pipe, as in `| head`, look like a crash.
        signal.signal(signal.SIGPIPE, signal.SIG_IGN)
        try:
            yield
        finally:
            self._progress.close()
            for number, handler in before.items():
                signal.signal(number, handler or signal.SIG_DFL)


def _process_age() -> float:
    """Seconds since this process began, imports included; 0 where Linux's /proc is missing."""
    try:
        ticks = int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[19])
        return max(0.0, time.clock_gettime(time.CLOCK_BOOTTIME) - ticks / os.sysconf("SC_CLK_TCK"))
    except (OSError, AttributeError):
        return 0.0
