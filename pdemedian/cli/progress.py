"""Progress on standard error: a bar on a terminal, plain lines in a job log."""

import math
import sys
import time

from tqdm import tqdm

from pdemedian.support import compiling

_SECONDS_BETWEEN_LINES = 2.0


class Progress:
    """Shows how far a gap has fallen towards its tolerance, on a logarithmic scale."""

    def __init__(self, *, enabled: bool = True) -> None:
        self._enabled = enabled
        self._bar: tqdm | None = None
        self._label: str | None = None
        self._last_line, self._last_gap = -math.inf, math.inf
        self._kernels, self._last_kernel_line = 0, -math.inf
        compiling.listeners.add(self)

    def compiling(self, name: str) -> None:
        self._kernels += 1
        if self._enabled and time.monotonic() - self._last_kernel_line >= _SECONDS_BETWEEN_LINES:
            self._last_kernel_line = time.monotonic()
            tqdm.write(f"{compiling.FIRST_RUN}: kernel {self._kernels}, {name}", file=sys.stderr)

    def update(self, label: str, iteration: int, gap: float, tol: float) -> None:
        if not self._enabled:
            return
        if label != self._label:
            self.close()
            self._label, self._last_line = label, -math.inf
        arrived, self._last_gap = gap <= tol < self._last_gap, gap
        state = f"step {iteration}"
        if math.isfinite(gap):  # a round that works on one bound has no gap until it ends
            state += f", gap {gap:.2e}"
        if sys.stderr.isatty():
            if self._bar is None:
                layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
                self._bar = tqdm(total=1.0, desc=label, bar_format=layout, miniters=0)
            self._bar.set_postfix_str(state, refresh=False)
            self._bar.update(_fraction_done(gap, tol) - self._bar.n)
        elif arrived or time.monotonic() - self._last_line >= _SECONDS_BETWEEN_LINES:
            self._last_line = time.monotonic()
            print(f"{label}: {state}", file=sys.stderr, flush=True)

    def say(self, message: str) -> None:
        if self._enabled:
            self.close()
            print(message, file=sys.stderr, flush=True)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None


def _fraction_done(gap: float, tol: float) -> float:
    if gap <= tol:
        return 1.0
    return math.log(gap) / math.log(tol) if tol > 0 and gap < 1 else 0.0
