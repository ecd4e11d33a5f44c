"""GeoTIFF: known shifts on the ground, and the median where a GIS would show it."""

import sys

import numpy as np
import ot
import pyproj
import pytest
import rasterio
from map_files import BLOCK, brackets, geotiff, north_up, solved
from rasterio.enums import ColorInterp

import pdemedian as pm
from pdemedian.cli.main import main
from pdemedian.problems.spanning import problem_from_samples

pytestmark = pytest.mark.filterwarnings("error::pdemedian.InputWarning")

TILE = north_up(5e5, 4e6, 30)
GROUND = pyproj.Geod(ellps="WGS84")


def atoms(path):
    """The centres and the masses of the pixels that have any, as rasterio gives them."""
    with rasterio.open(path) as file:
        values = file.read(1)
        return np.array(file.xy(*np.nonzero(values))).T, values[values > 0] / values.sum()


def middle(path):
    places, masses = atoms(path)
    return masses @ places


@pytest.mark.parametrize(
    "frame",
    [
        rasterio.Affine.identity(),
        rasterio.Affine.scale(1, -1),
        rasterio.Affine.rotation(100),
        rasterio.Affine.shear(25, 0),
    ],
    ids=["north-up", "south-up", "turned", "sheared"],
)
def test_tiles_of_different_extents_and_resolutions(frame, tmp_path):
    first = rasterio.Affine.translation(5e5, 4e6) @ frame @ north_up(0, 0, 30)
    second = rasterio.Affine.translation(-900, 1200) @ first @ rasterio.Affine.scale(0.5)
    a = geotiff(tmp_path / "a.tif", BLOCK, first)
    b = geotiff(tmp_path / "b.tif", np.kron(BLOCK, np.ones((2, 2)))[:-3], second)
    summary = solved(tmp_path, a, b)
    assert brackets(summary, 1500) and summary["guaranteed"]
    with rasterio.open(median := tmp_path / "out/median_pixels.tif") as file:
        assert file.crs == "EPSG:32633" and file.read().sum() == pytest.approx(1)
        move = np.array(~first @ file.transform).reshape(3, 3)
    np.testing.assert_allclose(move[:, :2], np.eye(3, 2), atol=1e-9)
    np.testing.assert_allclose(move, move.round(), atol=1e-6)
    np.testing.assert_allclose(middle(median), middle(b), rtol=0, atol=10)


@pytest.mark.parametrize(
    ("crs", "first", "second"),
    [
        ("EPSG:4326", north_up(10, 60, 0.01), north_up(10.6, 59.8, 0.01)),
        ("EPSG:4326", north_up(179.5, -17, 0.01), north_up(-179.9, -17, 0.01)),
        ("EPSG:4326", north_up(355, 40, 0.01), north_up(-1, 55, 0.01)),
        ("EPSG:3857", north_up(1e6, 8.4e6, 1000), north_up(1.06e6, 8.5e6, 1000)),
    ],
    ids=["town", "date-line", "country", "mercator"],
)
def test_lengths_are_on_the_ground(crs, first, second, tmp_path):
    a, b = (geotiff(tmp_path / f"{k}.tif", BLOCK, t, crs) for k, t in enumerate((first, second)))
    angles = pyproj.Transformer.from_crs(crs, "OGC:CRS84", always_xy=True).transform
    (here, mine), (there, yours) = atoms(a), atoms(b)
    ends = np.broadcast_arrays(*angles(*here.T[:, :, None]), *angles(*there.T[:, None]))
    summary = solved(tmp_path, a, b, accuracy=0.02)
    assert brackets(summary, ot.emd2(mine, yours, GROUND.inv(*ends)[2])) and summary["guaranteed"]
    assert any("paths stay inside" in note for note in summary["notes"])
    found = middle(tmp_path / "out/median_pixels.tif")
    assert GROUND.inv(*angles(*found), *angles(*middle(b)))[2] < 0.02 * 4 * summary["dispersion"]


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857"])
def test_the_metric_is_the_ellipsoids(crs, tmp_path):
    transform = north_up(10, 70, 3) if crs == "EPSG:4326" else north_up(0, 1e7, 3e5)
    problem = problem_from_samples([geotiff(tmp_path / "a.tif", BLOCK, transform, crs)])
    lower, upper = problem.mesh.bounding_box()
    (east, _), (_, north) = problem.read_cost(None, 2)
    angles = pyproj.Transformer.from_crs(crs, "OGC:CRS84", always_xy=True).transform
    for step, cost, side in zip(1e-5 * np.eye(2), (east, north), upper - lower, strict=True):
        metres = GROUND.inv(*angles(*transform @ (0, 0)), *angles(*transform @ (step * [12, 10])))[
            2
        ]
        assert cost(upper[:, None])[0] * side * 1e-5 == pytest.approx(metres, rel=1e-5)


def test_a_cost_scales_the_ground_or_is_refused(tmp_path):
    places = north_up(10, 60, 0.01), north_up(10.6, 60, 0.01)
    both = [geotiff(tmp_path / f"{k}.tif", BLOCK, t, "EPSG:4326") for k, t in enumerate(places)]
    result = pm.median(both, [1, 3], 0.1, cost=1e-3)
    assert brackets(result.summary, GROUND.inv(10, 59.975, 10.6, 59.975)[2] / 1000)
    (tmp_path / "p.toml").write_text('samples = [{image = "0.tif"}, {image = "1.tif"}]')
    with pytest.raises(pm.InputError, match="the cost can only be a number"):
        pm.solve(pm.read_problem(tmp_path / "p.toml"), cost=pm.Formula("1 + 0 * x"))


def test_degrees_never_pass_for_lengths(tmp_path, capsys):
    path = geotiff(tmp_path / "a.tif", BLOCK, north_up(0, 1, 0.1), "EPSG:4326")
    (tmp_path / "p.toml").write_text('samples = [{image = "a.tif"}, {image = "a.tif"}]')
    for attempt in (
        lambda: pm.solve(pm.make_mesh("square", 0.5), [path, path]),
        lambda: pm.reference.grid_median([pm.read_image(path)] * 2),
    ):
        with pytest.raises(pm.InputError, match="is in WGS 84, so it needs a domain of its own"):
            attempt()
    for words in (f"grid {path} {path}", f"solve {tmp_path}/p.toml --mesh square"):
        assert main([*words.split(), "-o", str(tmp_path / "out")]) == 2
    assert capsys.readouterr().err.count("error:") == 2


def test_different_systems_are_refused_by_name(tmp_path):
    both = [geotiff(tmp_path / f"{k}.tif", BLOCK, TILE, f"EPSG:{k}") for k in (32633, 32634)]
    with pytest.raises(pm.InputError, match=r"is in WGS 84 / UTM zone 33N, but .* zone 34N"):
        pm.median(both)
    with pytest.raises(pm.InputError, match=r"zone 33N, but .* zone 34N"):
        pm.median([both[0]] * 2, cost=both[1])


def test_a_mesh_is_in_the_maps_coordinates(tmp_path):
    both = [geotiff(tmp_path / f"{k}.tif", np.roll(BLOCK, k, axis=1), TILE) for k in (0, 5)]
    mesh = pm.make_mesh("disk", 60, center=TILE @ (6, 5), radius=300)
    assert brackets(pm.solve(mesh, both, [1, 3], accuracy=0.1).summary, 150)
    with pytest.raises(pm.InputError, match=r"its file puts it at \(500000, "):
        pm.solve(pm.make_mesh("square", 0.5), both)


def test_a_distorting_projection_is_mentioned(tmp_path):
    path = geotiff(tmp_path / "a.tif", BLOCK, north_up(0, 6.68e6, 30), "EPSG:4087")  # at 60° N
    with pytest.warns(pm.InputWarning, match=r"differ from those on the ground by up to 10[01]%"):
        pm.reference.grid_median([pm.read_image(path)] * 2)


def hide(file):
    file.write_mask(BLOCK > 0)
    file.build_overviews([2])


def pack(file):
    file.scales, file.offsets = [0.5], [-3]


def last_is_alpha(file):
    file.colorinterp = [ColorInterp.gray, ColorInterp.alpha]


@pytest.mark.parametrize(
    ("stored", "options", "internal"),
    [
        (np.where(BLOCK, 1, 65535).astype("u2"), {"nodata": 65535, "compress": "lzw"}, True),
        (np.where(BLOCK, 1, -9999.9).astype("f4"), {"nodata": -9999.9, "compress": "zstd"}, True),
        (np.where(BLOCK, 1, np.nan), {"tiled": True, "bigtiff": "yes"}, True),
        (np.where(BLOCK, 1, 7).astype("u1"), {"then": hide, "compress": "deflate"}, True),
        (np.where(BLOCK, 1, 7).astype("u1"), {"then": hide}, False),
        (np.where(BLOCK, 8, 6).astype("i2"), {"then": pack}, True),
        (np.uint8([BLOCK * 0 + 1, 255 * BLOCK]), {"then": last_is_alpha, "alpha": "yes"}, True),
        (np.where(BLOCK, 1, 9).astype("u1"), {"profile": "baseline", "nodata": 9}, True),
        (BLOCK, {"profile": "baseline", "tfw": "yes", "crs": None}, True),
    ],
)
def test_every_form_gives_the_same_masses_and_place(stored, options, internal, tmp_path):
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=internal):
        image = pm.read_image(geotiff(tmp_path / "a.tif", stored, TILE, **options))
    np.testing.assert_array_equal(image.values, BLOCK)
    assert image.box == (5e5, 4e6 - 300, 5e5 + 360, 4e6)


def test_bands_are_chosen_or_stacked(tmp_path):
    def name(file):
        file.descriptions = "May", "June"

    path = geotiff(tmp_path / "a.tif", np.array([BLOCK, BLOCK[::-1]]), TILE, then=name)
    with pytest.raises(pm.InputError, match=r"\['May', 'June'\].*--variable.*--stack"):
        pm.read_image(path)
    for band in ("june", "2", 2):
        np.testing.assert_array_equal(pm.read_image(path, variable=band).values, BLOCK[::-1])
    summary = solved(tmp_path, path, "--stack")
    assert summary["names"] == ["May", "June"] and brackets(summary, 5 * 30)


def test_colours_are_a_picture_on_the_map(tmp_path):
    path = geotiff(tmp_path / "a.tif", np.uint8([255 - 255 * BLOCK] * 3), TILE, photometric="rgb")
    with pytest.warns(pm.InputWarning, match="colour picture, in which dark is mass"):
        image = pm.read_image(path)
    assert (image.values.tolist(), image.box[0]) == (BLOCK.tolist(), 5e5)


def test_gdal_is_sent_to_no_other_file(tmp_path):
    other = geotiff(tmp_path / "other.tif", np.uint8(0 * BLOCK), TILE)
    source = f"<SimpleSource><SourceFilename>{other}</SourceFilename></SimpleSource>"
    virtual = f'<VRTDataset rasterXSize="12" rasterYSize="10"><VRTRasterBand dataType="Byte">{source}</VRTRasterBand></VRTDataset>'  # noqa: E501
    (tmp_path / "a.tif").write_text(virtual)
    (tmp_path / "a.tfw").write_text("1\n0\n0\n-1\n0\n0\n")
    geotiff(tmp_path / "b.tif", BLOCK, TILE)
    (tmp_path / "b.tif.msk").write_text(virtual)
    refer = {"ns": "OVERVIEWS", "OVERVIEW_FILE": str(other)}
    geotiff(tmp_path / "c.tif", BLOCK, TILE, then=lambda file: file.update_tags(**refer))
    for name, cause in zip("abc", ("not a GeoTIFF", "not a GeoTIFF", "another file"), strict=True):
        with pytest.raises(pm.InputError, match=cause):
            pm.read_image(tmp_path / f"{name}.tif")


def test_a_file_cut_short_is_refused_or_whole(tmp_path):
    data = geotiff(path := tmp_path / "a.tif", np.uint8(BLOCK), TILE, nodata=9).read_bytes()
    for length in range(1, len(data), 17):
        path.write_bytes(data[:length])
        with pytest.raises(pm.InputError):
            pm.read_image(path)


@pytest.mark.parametrize(("name", "module"), [("a.tif", "rasterio"), ("a.nc", "xarray")])
def test_a_missing_extra_is_named(name, module, tmp_path, monkeypatch, capsys):
    path = str(geotiff(tmp_path / name, BLOCK, TILE))
    monkeypatch.setitem(sys.modules, module, None)
    assert main(["solve", path, path, "-o", str(tmp_path / "out")]) == 2
    assert "pip install '.[maps]'" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
