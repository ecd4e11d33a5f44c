"""Maps written by their own libraries, and what the command makes of them."""

import numpy as np
import rasterio
import xarray
from running import summary_of

from pdemedian.cli.main import main
from pdemedian.support.machine.extras import import_apart

netCDF4 = import_apart("netCDF4")

BLOCK = np.pad(np.ones((3, 4)), ((1, 6), (2, 6)))  # off the middle along both axes


def north_up(west, north, step):
    return rasterio.Affine(step, 0, west, 0, -step, north)


def geotiff(path, values, transform, crs="EPSG:32633", then=lambda file: None, **options):
    bands = values.reshape(-1, *values.shape[-2:])
    layout = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    place = {"crs": crs, "transform": transform}
    with rasterio.open(path, "w", "GTiff", dtype=bands.dtype, **layout, **place, **options) as file:
        file.write(bands)
        then(file)
    return path


def labelled(values, units="km", **coordinates):
    array = xarray.DataArray(values, coordinates, list(coordinates), "rain")
    for name in {"x", "y", "z"} & coordinates.keys():
        array[name].attrs["units"] = units
    return array


def solved(folder, *words, accuracy=0.05):
    """The summary of a run in which the second of two samples, by its weight, is the median."""
    options = f"--weights 1 3 --accuracy {accuracy} -q --no-plot -o".split()
    assert main(["solve", *map(str, words), *options, str(folder / "out")]) == 0
    return summary_of(folder / "out")


def brackets(summary, distance):
    lower, upper = (4 * summary[f"continuous_{end}_bound"] for end in ("lower", "upper"))
    return lower * (1 - 1e-6) <= distance <= upper * (1 + 1e-6)


def centre(values, affine):
    """Of mass, where `affine` takes an index to its pixel's centre."""
    index = np.indices(values.shape).reshape(values.ndim, -1) @ values.ravel() / values.sum()
    return (affine @ [*index, 1])[:-1]
