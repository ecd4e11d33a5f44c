"""NetCDF files, the arrays of xarray, and tables that list a grid."""

import numpy as np
import pyproj
import pytest
import xarray
from map_files import BLOCK, brackets, geotiff, labelled, netCDF4, north_up, solved
from running import pdemedian, succeeded, summary_of

import pdemedian as pm
from pdemedian.results.folders.ownership import is_own

pytestmark = pytest.mark.filterwarnings("error::pdemedian.InputWarning")

Y, X = 50 - 2.0 * np.arange(10), 100 + 2.0 * np.arange(12)
BOX = (99, 31, 123, 51)
MOVED = np.roll(BLOCK, (4, 3), axis=(0, 1))  # by 5 pixels
ONE_PIXEL_OFF = abs(BLOCK - np.roll(BLOCK, 1, axis=1)).sum() / BLOCK.sum()
TIMES = np.array(["2020-10-31T04:00", "2020-10-31T06:30"], "datetime64[ns]")
SERIES = labelled(np.array([BLOCK, MOVED]), time=TIMES, y=Y, x=X)
LAYOUTS = {
    "falling": lambda array: array,
    "rising": lambda array: array.sortby("y"),
    "transposed": lambda array: array.sortby("x", ascending=False).transpose("x", "y", ...),
}


def middle(array, *names):
    return [float(array[name].broadcast_like(array).weighted(array).mean()) for name in names]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_times_are_the_samples_and_the_median_lies_on_them(layout, tmp_path):
    series = LAYOUTS[layout](SERIES)
    series.to_dataset().assign(wind=series + 1).to_netcdf(path := tmp_path / "a.nc")
    summary = solved(tmp_path, path, "--stack", "--variable", "Rain")
    assert summary["names"] == ["2020-10-31T04:00", "2020-10-31T06:30"]
    assert brackets(summary, 10) and summary["guaranteed"]
    median = xarray.load_dataset(written := tmp_path / "out/median_pixels.nc").rain
    second = series.isel(time=1, drop=True)
    assert median.dims == second.dims and median.coords.identical(second.coords)
    assert abs(median - second / second.sum()).sum() < ONE_PIXEL_OFF / 2 and is_own(written)


def test_maps_of_different_extents_keep_their_projection(tmp_path):
    mapping = xarray.DataArray(0, attrs=pyproj.CRS("EPSG:3035").to_cf())
    for name, east in (("a.nc", 4321e3), ("b.nc", 4321e3 - 60)):
        array = labelled(BLOCK, "metres", y=3210e3 + Y, x=east + X).assign_attrs(grid_mapping="crs")
        xarray.Dataset({"rain": array, "crs": mapping}).to_netcdf(tmp_path / name)
    assert brackets(solved(tmp_path, tmp_path / "a.nc", tmp_path / "b.nc"), 60)
    median = xarray.load_dataset(tmp_path / "out/median_pixels.nc")
    assert middle(median.rain, "x", "y") == pytest.approx(middle(array, "x", "y"), abs=0.5)
    assert pyproj.CRS.from_cf(median[median.rain.grid_mapping].attrs) == "EPSG:3035"
    assert np.diff(median.y).tolist() == [-2] * 9


def test_longitudes_may_pass_the_end_of_their_range(tmp_path):
    lon, lat = (np.arange(12) / 10 - 0.55) % 360, 60.45 - np.arange(10) / 10
    values = np.array([BLOCK, np.roll(BLOCK, 5, axis=1)])
    series = labelled(values, time=TIMES, lat=lat, lon=lon).sortby("lon")
    series.to_netcdf(tmp_path / "a.nc")
    metres = pyproj.Geod(ellps="WGS84").inv(0, 60.25, 0.5, 60.25)[2]
    assert brackets(solved(tmp_path, tmp_path / "a.nc", "--stack"), metres)
    median = xarray.load_dataarray(tmp_path / "out/median_pixels.nc")
    assert abs(median - series[1] / series[1].sum()).sum() < ONE_PIXEL_OFF / 2


def test_a_map_of_the_globe_is_solved_on_it_with_no_guarantee(tmp_path):
    lat, lon = np.linspace(90, -90, 19), np.arange(0, 360, 10)
    series = labelled(np.zeros((2, 19, 36)), time=TIMES, latitude=lat, longitude=lon)
    series.loc[TIMES[0], 50, 300] = series.loc[TIMES[1], -20, 50] = 1
    series.to_netcdf(tmp_path / "a.nc")
    summary = solved(tmp_path, tmp_path / "a.nc", "--stack", accuracy=0.1)
    assert brackets(summary, pyproj.Geod(a=6371009, f=0).inv(300, 50, 50, -20)[2])
    assert "each pixel's mass at its centre" in summary["why_not_guaranteed"][0]
    median = xarray.load_dataarray(tmp_path / "out/median_pixels.nc")
    assert median.loc[-20, 50] > 0.7 and median.sum() == pytest.approx(1)


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA"])
@pytest.mark.parametrize(
    ("kind", "one", "absent", "attributes"),
    [
        ("i2", 20, -1, {"scale_factor": 0.25, "add_offset": -4.0, "_FillValue": -1}),
        ("f4", 1, 1e20, {"missing_value": np.float32(1e20)}),
        ("f4", 1, netCDF4.default_fillvals["f4"], {}),
        ("i2", 2, 999, {"scale_factor": 0.5, "valid_range": np.int16([0, 100])}),
        ("f8", 1, -5, {"valid_min": 0.0}),
    ],
)
def test_what_netcdf_calls_missing_holds_no_mass(form, kind, one, absent, attributes, tmp_path):
    with netCDF4.Dataset(path := tmp_path / "a.nc", "w", format=form) as file:
        for name, centres in (("y", Y), ("x", X)):
            file.createDimension(name, len(centres))
            file.createVariable(name, "f4", name)[:] = centres
        rain = file.createVariable(
            "rain", kind, ("y", "x"), fill_value=attributes.get("_FillValue")
        )
        rain[:] = np.where(BLOCK, one, absent)
        rain.setncatts({key: value for key, value in attributes.items() if key[0] != "_"})
    image = pm.read_image(path)
    assert (image.values.tolist(), image.box) == (BLOCK.tolist(), BOX)
    for cut in (8, 200):
        path.write_bytes(path.read_bytes()[:-cut])
        with pytest.raises(pm.InputError, match="truncated"):
            pm.read_image(path)


def test_a_huge_header_is_refused_before_anything_is_loaded(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("x", 10**11)
        file.createVariable("x", "f8", "x", chunksizes=[100])
    with pytest.raises(pm.InputError, match="over the limit"):
        pm.read_image(tmp_path / "a.nc")


def test_a_tile_as_rioxarray_opens_it_lies_on_the_tile(tmp_path):
    tile = geotiff(tmp_path / "a.tif", BLOCK, north_up(5e5, 4e6, 30))
    image = pm.read_image(tile)
    mapping = xarray.DataArray(0, attrs={"spatial_ref": pyproj.CRS("EPSG:32633").to_wkt()})
    array = labelled(BLOCK, "", y=4e6 - 15 - 30 * np.arange(10), x=5e5 + 15 + 30 * np.arange(12))
    other = pm.Image(array.assign_coords(spatial_ref=mapping))
    assert (other.box, other.unit, other.frame.crs) == (image.box, "m", image.frame.crs)


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (SERIES, "2 steps of 'time'.*--stack"),
        (labelled(BLOCK, y=Y**2, x=X), "'y' is not evenly spaced"),
        (labelled(BLOCK, y=Y, lon=X), "lon in degree, y in km"),
        (labelled(BLOCK[1:2], y=Y[:1], x=X), "two values or more"),
        (labelled(-BLOCK, y=Y, x=X), "negative.*--clip-negative"),
        (xarray.DataArray(BLOCK, {"lat": (("j", "i"), BLOCK)}, ("j", "i")), "no regular grid"),
    ],
)
def test_what_has_no_one_reading_is_refused(array, cause, tmp_path):
    array.to_netcdf(tmp_path / "a.nc")
    with pytest.raises(pm.InputError, match=cause):
        pm.read_image(tmp_path / "a.nc")


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_data_array_keeps_its_coordinates(layout):
    image = pm.Image(LAYOUTS[layout](SERIES[0].where(SERIES[0] > 0)))
    assert (image.values.tolist(), image.box, image.unit) == (BLOCK.tolist(), BOX, "km")


def test_a_data_array_is_a_stack_or_a_sample():
    series = SERIES.sortby("y")
    mesh = pm.make_mesh("rectangle", 2, box=BOX)
    for result in (
        pm.median(series, [1, 3], 0.1),
        pm.median(list(series), [1, 3], 0.1),
        pm.solve(mesh, series, [1, 3], accuracy=0.1),
    ):
        assert brackets(result.summary, 10)
        assert abs(result.to_array(MOVED.shape) - MOVED / 12).sum() < 0.3


def test_a_height_makes_a_volume():
    image = pm.Image(labelled(np.array([BLOCK, MOVED]), z=[3.0, 1.0], y=Y, x=X))
    assert image.box == (99, 31, 0, 123, 51, 4)
    np.testing.assert_array_equal(image.values, [MOVED, BLOCK])


@pytest.mark.parametrize(
    "flags", ["", "--read-as image", "--columns x y 2011 2021 --read-as image"]
)
def test_a_census_table_has_a_sample_in_each_column(flags, tmp_path):
    frame = SERIES.assign_coords(time=["2011", "2021"]).to_dataset("time").to_dataframe()
    frame.sample(frac=1, random_state=0).to_csv(tmp_path / "a.csv", sep=";", decimal=",")
    summary = solved(tmp_path, tmp_path / "a.csv", "--stack", *flags.split(), accuracy=0.1)
    assert summary["names"] == ["2011", "2021"] and brackets(summary, 10)
    rows = np.loadtxt(written := tmp_path / "out/median_pixels.csv", delimiter=",", skiprows=1)
    assert set(rows[:, 0]) <= set(X) and set(rows[:, 1]) <= set(Y) and is_own(written)
    assert rows[:, 2] @ rows[:, :2] == pytest.approx(middle(SERIES[1], "x", "y"), abs=0.3)


def test_a_table_of_longitudes_and_latitudes_is_a_map_if_asked(tmp_path):
    (path := tmp_path / "a.csv").write_text("lat,lon,w\n1,179.5,1\n2,-179.5,2\n2,-177.5,3\n")
    image = pm.read_image(path)
    assert image.values.tolist() == [[0, 2, 0, 3], [1, 0, 0, 0]]
    assert image.box == (179, 0.5, 183, 2.5) and image.frame.crs.is_geographic


def test_maps_are_read_and_written_beside_petsc_on_two_ranks(tmp_path):
    """In a new process, whose PETSc has brought an HDF5 of its own."""
    labelled(BLOCK, lat=Y / 100, lon=X / 100).to_netcdf(tmp_path / "a.nc")
    geotiff(tmp_path / "b.tif", MOVED, north_up(0.99, 0.51, 0.02), "EPSG:4326")
    words = "solve a.nc b.tif --weights 1 3 --accuracy 0.05 --no-plot"
    succeeded(pdemedian(*words.split(), ranks=2, cwd=tmp_path))
    metres = pyproj.Geod(ellps="WGS84").inv(1.07, 0.46, 1.13, 0.38)[2]
    assert brackets(summary_of(tmp_path / "out"), metres)
    median = xarray.load_dataarray(tmp_path / "out/median_pixels.nc")
    assert abs(median - MOVED / MOVED.sum()).sum() < ONE_PIXEL_OFF / 2
