"""A study's folder, in which `points` and `checkpoints` may also hold a user's own files."""

import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from pdemedian.results.folders.folder import prepare_folder, remove_partials, require_room
from pdemedian.results.folders.locks import locked
from pdemedian.results.folders.ownership import is_own, remove_own, require_replaceable
from pdemedian.results.names import (
    FIELDS,
    PARAVIEW,
    PICTURE,
    STUDY,
    STUDY_PICTURES,
    STUDY_TABLES,
    SUMMARY,
)
from pdemedian.support.errors import InputError

POINTS = "points"
CHECKPOINTS = "checkpoints"

_NUMBER = r"(?:inf|\d+(?:\.\d+)?(?:e[-+]\d+)?)"  # and nothing after it, as a user's copy has
_POINT_NAME = re.compile(f"(size{_NUMBER}_)?p{_NUMBER}_eps{_NUMBER}(_accuracy{_NUMBER})?")
_CHECKPOINT_NAME = re.compile(r"[0-9a-f]{16}\.bin")


@contextmanager
def claimed_study(
    folder: Path,
    points: Iterable[str],
    *,
    task: tuple[int, int] | None,
    resume: bool,
    overwrite: bool,
) -> Iterator[None]:
    """Hold `folder` for the study of the named `points`: alone, or with the other tasks."""
    if task is not None and overwrite:
        raise InputError("the tasks of an array share their folder, so none may overwrite it")
    with ExitStack() as stack:
        stack.enter_context(locked(folder, shared=task is not None))
        if task is not None:
            stack.enter_context(locked(folder, "task-{}-of-{}".format(*task)))
        require_room(folder, STUDY_TABLES, overwrite=True, finished=STUDY)
        for name in points:
            require_room(folder / POINTS / name, (FIELDS, PARAVIEW), overwrite=True)
        if task is None and not resume:
            _start_afresh(folder, overwrite=overwrite)
        if task is None:  # a task clears only as it comes to its own points
            for place in (folder, folder / CHECKPOINTS, *_point_folders(folder)):
                remove_partials(place)
        prepare_folder(folder)
        prepare_folder(folder / POINTS)
        yield


def make_room_for_tables(folder: Path) -> None:
    """The pictures of earlier tables must not pass for those of the new ones."""
    require_room(folder, STUDY_TABLES, overwrite=True, finished=STUDY)
    remove_own(*(folder / name for name in STUDY_PICTURES))


def _start_afresh(folder: Path, *, overwrite: bool) -> None:
    points = _point_folders(folder)
    work = [
        folder / STUDY,
        *_named(folder / CHECKPOINTS, _CHECKPOINT_NAME),
        *(point / name for point in points for name in (SUMMARY, FIELDS, PARAVIEW)),
    ]
    earlier = list(filter(is_own, work))
    if not overwrite:
        if earlier:
            raise InputError(
                f"{folder} holds an earlier study: pass --resume to go on with it, "
                "or --overwrite to start afresh"
            )
        return
    for path in earlier:
        require_replaceable(path)
    views = [folder / name for name in (*STUDY_TABLES, *STUDY_PICTURES)]
    remove_own(*earlier, *views, *(point / PICTURE for point in points))
    for point in points:
        remove_partials(point)
        with suppress(OSError):  # it holds something else too
            point.rmdir()


def _point_folders(folder: Path) -> list[Path]:
    return [path for path in _named(folder / POINTS, _POINT_NAME) if path.is_dir()]


def _named(folder: Path, pattern: re.Pattern[str]) -> list[Path]:
    return [path for path in folder.glob("*") if pattern.fullmatch(path.name)]
