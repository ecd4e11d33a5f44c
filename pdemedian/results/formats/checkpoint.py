"""The checkpoint file, which all ranks write and read at once, whatever their number.

It holds a line of magic, a line of JSON, and then little-endian float64 arrays in the order of
the JSON's "arrays", each with its rows in the order of their labels.
"""

import json
import math
import warnings
import zlib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from pdemedian.results.folders.folder import (
    commit,
    discard,
    partial_name,
    prepare_folder,
    remove_partials,
)
from pdemedian.results.folders.locks import locked
from pdemedian.results.folders.ownership import (
    CHECKPOINT_MAGIC,
    is_own,
    require_no_input,
    require_replaceable,
)
from pdemedian.results.formats.summary import check_format, plain
from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError
from pdemedian.support.ordering import Ordering
from pdemedian.support.parallel import on_root, together

CHECKPOINT_FORMAT = 3

_NUMBER = np.dtype("<f8")

# By the kind of row (such as "nodes"), then by name: the rows that this rank owns.
Arrays = Mapping[str, Mapping[str, Floats]]


@contextmanager
def claimed_checkpoint(comm: MPI.Intracomm, path: Path, *, resume: bool) -> Iterator[None]:
    """Hold `path` for one run, and clear what a killed one left unfinished. Collective."""
    with ExitStack() as stack:
        with together(comm):
            if comm.rank == 0:
                stack.enter_context(locked(path.parent, path.name))
                if not resume and path.exists() and not is_own(path):
                    require_no_input(path)
                    path.unlink()  # the caller has named it as the output
                require_replaceable(path, "checkpoint")
                remove_partials(path.parent, [path.name])
                prepare_folder(path.parent)
        yield


def write_checkpoint(
    comm: MPI.Intracomm,
    path: Path,
    header: Mapping[str, Any],
    arrays: Arrays,
    orders: Mapping[str, Ordering],
) -> None:
    """Replace `path` only once the new file is whole and on disk. Collective.

    A failure is only a warning: a full disk must not cost the run that the file was to protect.
    """
    listed = [(rows, name, values) for rows in arrays for name, values in arrays[rows].items()]
    layout = [
        {
            "rows": rows,
            "name": name,
            "shape": [orders[rows].size, *values.shape[1:]],
            "checksum": _checksum(comm, values),
        }
        for rows, name, values in listed
    ]
    whole = plain({"format": CHECKPOINT_FORMAT, **header, "arrays": layout})
    text = json.dumps({**whole, "checksum": _checksum_of_header(whole)})
    preamble = comm.bcast(CHECKPOINT_MAGIC + text.encode() + b"\n")
    partial = comm.bcast(partial_name(path))

    def finish() -> None:
        require_replaceable(path, "checkpoint")
        commit(partial, path)

    try:
        on_root(comm, lambda: partial.write_bytes(preamble))
        with _opened(comm, partial, MPI.MODE_WRONLY) as file:
            for (rows, _, values), offset in zip(
                listed, _offsets(layout, len(preamble)), strict=False
            ):
                block = np.ascontiguousarray(orders[rows].to_block(values), dtype=_NUMBER)
                with together(comm):
                    start = offset + orders[rows].block_start * _row_bytes(block.shape)
                    _write_block(file, start, block)
            with together(comm):  # a network file system may report a full disk only now
                file.Sync()
        on_root(comm, finish)
    except (OSError, MPI.Exception, InputError) as error:
        on_root(comm, lambda: discard(partial))
        message = f"{path}: the run goes on, but this checkpoint failed: {_reason(error)}"
        warnings.warn(message, RuntimeWarning, stacklevel=2)


def _write_block(file: MPI.File, start: int, block: Floats) -> None:
    status = MPI.Status()
    file.Write_at(start, [block, MPI.DOUBLE], status)
    if block.size and status.Get_count(MPI.DOUBLE) != block.size:  # MPI need not call it an error
        raise OSError("only a part of it was written")


def _reason(error: Exception) -> str:
    """Without the name of the partial file, so that a fault that lasts is one warning."""
    if isinstance(error, MPI.Exception):
        return f"{MPI.Get_error_string(error.Get_error_class()).strip()} (is the disk full?)"
    return getattr(error, "strerror", None) or str(error)


def read_header(path: Path) -> dict[str, Any]:
    """The JSON part, once the file's format and length are checked."""
    with _faults_named(path), path.open("rb") as stream:
        if stream.read(len(CHECKPOINT_MAGIC)) != CHECKPOINT_MAGIC:
            raise InputError(f"{path}: not a pdemedian checkpoint")
        try:
            header = json.loads(stream.readline())
        except ValueError:
            raise InputError(f"{path}: the checkpoint is damaged: its header is not JSON") from None
        check_format(header, CHECKPOINT_FORMAT, path)
        if _checksum_of_header(header) != header.get("checksum"):
            raise InputError(f"{path}: the checkpoint is damaged: its header has changed")
        header["start"] = stream.tell()
        if path.stat().st_size != _offsets(header["arrays"], header["start"])[-1]:
            raise InputError(f"{path}: the checkpoint is damaged: it has the wrong length")
    return header


def read_arrays(
    comm: MPI.Intracomm, path: Path, header: Mapping[str, Any], orders: Mapping[str, Ordering]
) -> dict[str, dict[str, Floats]]:
    """The rows that this rank owns, of the kinds in `orders`. Collective."""
    arrays: dict[str, dict[str, Floats]] = {rows: {} for rows in orders}
    with _faults_named(path), _opened(comm, path, MPI.MODE_RDONLY) as file:
        for entry, offset in zip(
            header["arrays"], _offsets(header["arrays"], header["start"]), strict=False
        ):
            if (order := orders.get(entry["rows"])) is None:
                continue
            block = np.empty((order.block_size, *entry["shape"][1:]), dtype=_NUMBER)
            with together(comm):
                file.Read_at(
                    offset + order.block_start * _row_bytes(block.shape), [block, MPI.DOUBLE]
                )
            if _checksum(comm, block) != entry["checksum"]:
                raise InputError(f"{path}: the checkpoint is damaged: {entry['name']} has changed")
            arrays[entry["rows"]][entry["name"]] = order.from_block(block.astype(float))
    return arrays


def _row_bytes(shape: tuple[int, ...]) -> int:
    return _NUMBER.itemsize * math.prod(shape[1:])


def _offsets(layout: list[dict[str, Any]], start: int) -> list[int]:
    """Where each array starts, and where the last one ends."""
    sizes = [entry["shape"][0] * _row_bytes(entry["shape"]) for entry in layout]
    return np.cumsum([start, *sizes]).tolist()


def _checksum_of_header(header: Mapping[str, Any]) -> int:
    rest = {key: value for key, value in header.items() if key != "checksum"}
    return zlib.crc32(json.dumps(rest).encode())


def _checksum(comm: MPI.Comm, values: Floats) -> str:
    """A sum of the bit patterns, which no order of the rows changes."""
    mine = np.ascontiguousarray(values, dtype=_NUMBER).view("<u8").sum(dtype=np.uint64)
    return f"{comm.allreduce(int(mine)) % 2**64:016x}"


@contextmanager
def _opened(comm: MPI.Intracomm, path: Path, mode: int) -> Iterator[MPI.File]:
    # Some MPI libraries read the part of a name before a colon as a kind of file system.
    prefix = "ufs:" if ":" in str(path) and MPI.get_vendor()[0] != "Open MPI" else ""
    file = MPI.File.Open(comm, prefix + str(path), mode)
    try:
        yield file
    finally:
        with together(comm):
            file.Close()


@contextmanager
def _faults_named(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, MPI.Exception) as error:
        raise InputError(f"{path}: cannot read the checkpoint: {error}") from None
