"""What samples are called in results and pictures."""

import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from pdemedian.samples.types import Filed
from pdemedian.support.text import FilePath


def sample_names(origins: Sequence[tuple[Path | str, str]]) -> list[str]:
    """Names that differ, from each sample's file or given name, and its label in a stack."""
    files = [origin for origin, _ in origins if isinstance(origin, Path)]
    tails = dict(zip(files, _tails(files), strict=True))
    is_one_file = len({origin for origin, _ in origins}) == 1 and bool(files)
    names = []
    for origin, label in origins:
        name = tails[origin] if isinstance(origin, Path) else origin
        names.append(label if label and is_one_file else f"{name}[{label}]" if label else name)
    counts = Counter(names)
    return [f"{name} ({k})" if counts[name] > 1 else name for k, name in enumerate(names, 1)]


def stack_label(sample: Filed, source: FilePath) -> str:
    """Readers name the samples of a stack `source[label]`."""
    return sample.name.removeprefix(str(source))[1:-1]


def _tails(paths: Sequence[Path]) -> list[str]:
    """Each file's name, after as many of its folders as tell it from the others."""
    parts, depth = [Path(os.path.abspath(path)).parts for path in paths], 1  # noqa: PTH100
    while len({one[-depth:] for one in parts}) < len(set(parts)):
        depth += 1
    return [Path(*one[-depth:]).as_posix() for one in parts]
