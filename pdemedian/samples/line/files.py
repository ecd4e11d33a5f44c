"""The files of `pdemedian line`: one table or array of samples, or a file for each."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from pdemedian.samples.arrays import read_array
from pdemedian.samples.line.histograms import LineSamples, TableLayout, wide_samples
from pdemedian.samples.line.long_tables import long_samples
from pdemedian.samples.tables.table import Table, array_table, read_table
from pdemedian.support.errors import InputError
from pdemedian.support.limits import MAX_LINE_ARRAY
from pdemedian.support.text import FilePath, checked_file, shown


def read_line_samples(paths: FilePath | Sequence[FilePath], layout: TableLayout) -> LineSamples:
    """The samples in one file, or one from each of several files that share a `layout`."""
    if layout.first is not None and layout.first < 1:
        raise InputError(f"--first must be 1 or more, not {layout.first}")
    files = [paths] if isinstance(paths, str | os.PathLike) else paths
    parts = [_read(checked_file(path), layout) for path in files]
    found = parts[0] if len(parts) == 1 else _one_each(list(map(Path, files)), parts)
    if layout.first is not None and layout.first > len(found.samples):
        count = len(found.samples)
        raise InputError(f"{files[0]}: --first {layout.first}, but {count} samples have mass")
    weights = None if found.weights is None else found.weights[: layout.first]
    return LineSamples(found.samples[: layout.first], weights, found.notes)


def _read(path: Path, layout: TableLayout) -> LineSamples:
    is_array = path.suffix.lower() == ".npy"
    table = _array_table(path, layout) if is_array else read_table(path)
    if layout.is_long:
        found = long_samples(table, layout)
    else:
        found = wide_samples(table, layout, all_numbers=is_array)
    if table.units:
        found.notes.append(f"units, not converted: {shown(' '.join(filter(None, table.units)))}")
    return found


def _array_table(path: Path, layout: TableLayout) -> Table:
    values = read_array(path, MAX_LINE_ARRAY)
    if values.ndim not in (1, 2) or not values.size:
        raise InputError(f"{path}: samples on the line need 1 or 2 axes, not shape {values.shape}")
    if values.ndim == 1:
        if not (layout.observations or layout.histograms or layout.edges or layout.positions):
            raise InputError(
                f"{path}: one axis of numbers may be a histogram or observations: "
                "pass --histograms rows or --observations rows"
            )
        values = values[:, None] if layout.in_columns else values[None, :]
    return array_table(values, str(path))


def _one_each(paths: list[Path], parts: list[LineSamples]) -> LineSamples:
    short = len({path.name for path in paths}) == len(paths)
    samples, notes = [], []
    for path, part in zip(paths, parts, strict=True):
        if len(part.samples) > 1:
            raise InputError(
                f"{path}: gives {len(part.samples)} samples, but each of several files must hold "
                "one: pass --position-column for a column of points beside their masses, "
                "--observations columns or --histograms columns for a single column, or --columns"
            )
        name = path.name if short else str(path)
        samples.append(replace(part.samples[0], name=name))
        notes.append(f"{name}: {'; '.join(part.notes)}")
    weights = [part.weights[0] for part in parts if part.weights is not None]
    return LineSamples(samples, np.array(weights) if weights else None, notes)
