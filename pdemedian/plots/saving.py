"""What all pictures share: plain text labels and an atomic write, with no GUI backend."""

import io
import os
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from pdemedian.results.folders.folder import atomic_file
from pdemedian.results.folders.ownership import require_replaceable
from pdemedian.support.text import printable


def _literal(text: str, longest: int) -> str:
    """A user's name as Matplotlib text: shortened, printable and never read as mathematics."""
    if len(text) > longest:
        text = text[: longest - 1] + "…"
    return printable(text).replace("$", r"\$")


def labels(names: Sequence[str], longest: int) -> list[str]:
    """As `_literal`, but names that would be cut to the same text lose their common start."""
    if len({_literal(name, longest) for name in names}) < len(set(names)):
        shared = len(os.path.commonprefix(list(names)))  # noqa: RUF071
        names = ["…" * bool(shared) + name[shared:] for name in names]
    return [_literal(name, longest) for name in names]


def save_figure(figure: Figure, path: Path, dpi: int = 130) -> None:
    require_replaceable(path)
    picture = io.BytesIO()  # Matplotlib's PDF writer turns a full disk into an AttributeError
    figure.savefig(picture, format=path.suffix[1:].lower(), dpi=dpi)
    with atomic_file(path) as partial:
        partial.write_bytes(picture.getvalue())
