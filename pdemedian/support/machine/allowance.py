"""How much memory the user, the machine and the scheduler allow."""

import math
import os
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from pdemedian.support.errors import InputError

_OVERRIDE = "PDEMEDIAN_MEMORY_GB"


def own_bytes(in_all: int = 1, sharing: int = 1) -> float:
    """This process's share, as one of so many `in_all`, and of so many `sharing` its machine."""
    if not math.isnan(stated := _stated_bytes()):
        return stated / in_all
    mine = min([*_limits_on_this_machine(), math.inf]) / sharing
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    return mine if address_space == resource.RLIM_INFINITY else min(mine, address_space)


def _stated_bytes() -> float:
    try:
        return float(os.environ.get(_OVERRIDE, "nan")) * 1e9
    except ValueError:
        raise InputError(f"{_OVERRIDE} must be a number, not {os.environ[_OVERRIDE]!r}") from None


def _limits_on_this_machine() -> Iterator[float]:
    with suppress(ValueError, OSError):
        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(OSError, IndexError):
        yield 1024 * int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0])
    # Schedulers and containers set their limit on the job's control group, or on one above it.
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            for level in (Path(group), *Path(group).parents):
                with suppress(OSError, ValueError):
                    yield int(Path(f"/sys/fs/cgroup/{controllers}{level}", name).read_text())
