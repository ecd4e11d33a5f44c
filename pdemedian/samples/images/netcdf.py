"""NetCDF, through xarray."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from pdemedian.samples.arrays import check_size, no_data_mask, one_of, real_values
from pdemedian.samples.labelled import labelled_like, labelled_raster
from pdemedian.samples.rasters import Raster
from pdemedian.samples.reading import Reading
from pdemedian.support.arrays import Floats, Mask
from pdemedian.support.errors import decoding
from pdemedian.support.machine.extras import map_library
from pdemedian.support.text import first_bytes

NETCDF_SUFFIXES = (".nc", ".nc4", ".nc3", ".cdf", ".netcdf")

_CLASSIC, _CLASSIC_64 = (b"CDF\x01", b"CDF\x02"), b"CDF\x05"


def read_netcdf(path: Path, how: Reading) -> Raster:
    with _opened(path, how.variable) as (array, stored):
        check_size(path, array.shape)
        values = real_values(array.load().values, path)
        missing = _invalid(stored, values, path) | no_data_mask(values, how.no_data)
        array = array.copy(data=np.where(missing, np.nan, values))
    return labelled_raster(array, path, stack=how.stack)


def write_netcdf(
    values: Floats, like: Path, path: Path, before: Sequence[int] | None, variable: str | None
) -> None:
    """Under the name of the variable of `like`, with its coordinates and its grid mapping."""
    with _opened(like, variable) as (array, _):
        median = labelled_like(values, array, like, before or (0, 0, 0)).load()
    median.attrs = {"long_name": "share of the Wasserstein median's mass", "units": "1"}
    for mapping in median.coords.keys() - set(median.dims):
        median[mapping].attrs.pop("GeoTransform", None)  # GDAL's copy of the old coordinates
        median.encoding["grid_mapping"] = mapping
    encoding = {key: {"_FillValue": None} for key in median.coords}
    dataset = median.to_dataset().assign_attrs(Conventions="CF-1.8")
    dataset.to_netcdf(path.absolute(), engine="netcdf4", encoding=encoding)


@contextmanager
def _opened(path: Path, variable: str | None) -> Iterator[tuple[Any, Any]]:
    """The variable, unread: decoded, and as it is stored."""
    netcdf, xarray = map_library("netCDF4", path), map_library("xarray", path)
    start = first_bytes(path, 4)
    with decoding(path, "a NetCDF file"), ExitStack() as held:
        # netCDF's own library fills a classic file that was cut short with zeros, unless in memory.
        source: Any = path.absolute()
        engine = "scipy"
        if start not in _CLASSIC:
            memory = np.memmap(path, mode="r") if start == _CLASSIC_64 else None
            file = netcdf.Dataset(source, memory=memory)
            source, engine = xarray.backends.NetCDF4DataStore(file), "store"
            held.callback(lambda: file.isopen() and file.close())
            for dimension in file.dimensions.values():  # xarray loads all coordinates at once
                check_size(path, (len(dimension),))
        stored = held.enter_context(xarray.open_dataset(source, engine=engine, decode_cf=False))
        options = {"decode_coords": "all", "decode_timedelta": False}
        dataset = xarray.decode_cf(stored, decode_times=False, **options)
        with suppress(ValueError, OverflowError):  # times only name the samples
            dataset = xarray.decode_cf(stored, **options)
        names = [key for key, one in dataset.items() if one.ndim > 1 and one.dtype.kind in "biuf"]
        name = one_of(path, names, names, variable)
        yield dataset[name], stored[name]


def _invalid(stored: Any, values: Floats, path: Path) -> Mask:
    """What NetCDF's conventions call missing, and xarray does not: unwritten, or out of range."""
    raw, attributes = stored.values, stored.attrs
    missing = np.zeros(raw.shape, dtype=bool)
    if "_FillValue" not in attributes and raw.itemsize > 1:
        missing |= raw == map_library("netCDF4", path).default_fillvals[raw.dtype.str[1:]]
    limits = attributes.get("valid_range", [attributes.get(f"valid_{x}") for x in ("min", "max")])
    for limit, beyond in zip(limits, (np.less, np.greater), strict=True):
        if limit is None:
            continue
        limit, compared = np.asarray(limit), raw
        if limit.dtype.kind == "f" and raw.dtype.kind != "f":
            compared = values  # the limit is that of the unpacked values
        elif str(attributes.get("_Unsigned")).lower() == "true":
            limit, compared = (x.astype(f"u{raw.itemsize}") for x in (limit, raw))
        missing |= beyond(compared, limit)
    return missing
