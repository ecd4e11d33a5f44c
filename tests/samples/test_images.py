import struct

import numpy as np
import PIL.Image
import pytest

from pdemedian.samples.images.files import read_image
from pdemedian.samples.kinds import Image
from pdemedian.samples.placement import image_box, placed_together
from pdemedian.support.errors import InputError, InputWarning

pytestmark = pytest.mark.filterwarnings("error")

GREY = np.array([[255, 0, 255], [204, 255, 255]], dtype=np.uint8)
MASS = np.array([[0, 1, 0], [0.2, 0, 0]])


def saved(path, picture, **options):
    if isinstance(picture, np.ndarray):
        picture = PIL.Image.fromarray(picture)
    picture.save(path, **options)
    return path


@pytest.mark.parametrize(
    ("file", "picture"),
    [
        ("grey.png", GREY),
        ("grey.bmp", GREY),
        ("rgb.png", np.dstack([GREY] * 3)),
        ("palette.png", PIL.Image.fromarray(GREY).convert("RGB").quantize(3)),
        ("cmyk.tif", PIL.Image.fromarray(GREY).convert("CMYK")),
        ("deep.png", GREY.astype(np.uint16) * 257),
        ("deep.tif", GREY.astype(np.uint16) * 257),
        ("deep.pgm", GREY.astype(np.uint16) * 257),
        ("float.tif", np.float32(GREY / 255)),
        ("float.pfm", np.float32(GREY / 255)),
        ("float255.tif", np.float32(GREY)),
        ("alpha.png", np.dstack([0 * GREY] * 3 + [255 - GREY])),
        ("grey_alpha.png", np.dstack([0 * GREY, 255 - GREY])),
    ],
)
def test_every_form_gives_the_same_mass(file, picture, tmp_path):
    np.testing.assert_allclose(read_image(saved(tmp_path / file, picture)).values, MASS, atol=1e-7)


def test_sixteen_bits_keep_their_depth(tmp_path):
    path = saved(tmp_path / "a.png", np.uint16([[300, 301], [0, 0]]))
    np.testing.assert_allclose(read_image(path, bright=True).values * 65535, [[300, 301], [0, 0]])


@pytest.mark.parametrize("kind", [np.uint8, np.uint16])
def test_tiff_whose_zero_is_white(kind, tmp_path):
    path = saved(tmp_path / "a.tif", (MASS * np.iinfo(kind).max).round().astype(kind))
    black_is_zero = b"\x06\x01\x03\0\x01\0\0\0\x01\0"
    path.write_bytes(path.read_bytes().replace(black_is_zero, black_is_zero[:-2] + b"\0\0"))
    np.testing.assert_allclose(read_image(path).values, MASS)


@pytest.mark.parametrize(("bits", "order"), [(12, "big"), (32, "little")])
def test_white_is_the_largest_value_of_a_tiffs_depth(bits, order, tmp_path):
    levels = [0, 2**bits - 1, (2**bits - 1) // 5, 2**bits - 1]
    digits = "".join(f"{level:0{bits}b}" for level in (levels if order == "big" else levels[::-1]))
    data = int(digits, 2).to_bytes(bits // 2, order)
    tags = {256: 2, 257: 2, 258: bits, 259: 1, 262: 1, 273: 8, 277: 1, 278: 2, 279: len(data)}
    entries = b"".join(struct.pack("<HHII", tag, 3, 1, value) for tag, value in tags.items())
    start, count = struct.pack("<I", 8 + len(data)), struct.pack("<H", len(tags))
    (tmp_path / "a.tif").write_bytes(b"II*\0" + start + data + count + entries + bytes(4))
    np.testing.assert_allclose(read_image(tmp_path / "a.tif").values, [[1, 0], [0.8, 0]])


@pytest.mark.parametrize(("kind", "white"), [(np.uint16, 4095), (np.uint8, 5)])
def test_a_white_below_the_formats_is_questioned_and_can_be_given(kind, white, tmp_path):
    path = saved(tmp_path / "a.png", ((1 - MASS) * white).round().astype(kind))
    with pytest.warns(InputWarning, match=f"reach only {white} of .*--white"):
        read_image(path)
    np.testing.assert_allclose(read_image(path, white=white).values, MASS)
    with pytest.raises(InputError, match=f"white is 2, but a pixel is {white}"):
        read_image(path, white=2)


def test_colour_counts_by_luma(tmp_path):
    path = saved(tmp_path / "a.png", np.uint8([255 * np.eye(3)]))
    np.testing.assert_allclose(read_image(path).values, [[0.701, 0.413, 0.886]], atol=0.002)


@pytest.mark.parametrize("mode", ["L", "P", "I;16"])
def test_transparent_colour_is_no_mass(mode, tmp_path):
    picture = PIL.Image.fromarray(GREY.astype(np.uint16) * 257 if mode == "I;16" else GREY)
    path = saved(tmp_path / "a.png", picture.convert(mode), transparency=0)
    np.testing.assert_allclose(read_image(path).values, np.where(GREY == 0, 0, MASS))


@pytest.mark.parametrize("file", ["a.jpg", "a.tif"])
def test_orientation_tag_turns_the_picture(file, tmp_path):
    upright = np.kron(GREY, np.ones((8, 8), dtype=np.uint8))
    exif = PIL.Image.Exif()
    exif[0x0112] = 6  # the viewer turns it clockwise
    path = saved(tmp_path / file, np.rot90(upright).copy(), exif=exif)
    np.testing.assert_allclose(read_image(path).values, 1 - upright / 255, atol=0.02)


def test_heavy_background_suggests_the_other_setting(tmp_path):
    spot = np.pad(np.full((4, 4), 255, dtype=np.uint8), 8)
    light, dark = saved(tmp_path / "light.png", spot), saved(tmp_path / "dark.png", 255 - spot)
    with pytest.warns(InputWarning, match="if bright is mass"):
        read_image(light)
    with pytest.warns(InputWarning, match="if dark is mass"):
        read_image(dark, bright=True)
    with pytest.warns(InputWarning, match="make it pure white"):
        read_image(saved(tmp_path / "scan.png", np.minimum(255 - spot, 230)))
    np.testing.assert_array_equal(read_image(light, bright=True).values, read_image(dark).values)


@pytest.mark.parametrize("shape", [(2, 3), (2, 3, 4)])
def test_array_values_are_the_mass(shape, tmp_path):
    values = np.arange(np.prod(shape)).reshape(shape)
    np.save(tmp_path / "a.npy", np.asfortranarray(values))
    np.testing.assert_array_equal(read_image(tmp_path / "a.npy", bright=True).values, values)


def test_first_row_is_the_top():
    assert Image([[1, 2], [3, 4]]).by_axis().tolist() == [[3, 1], [4, 2]]


def test_images_of_other_proportions_are_centred():
    wide, large, tall = (Image(np.ones(shape)) for shape in [(1, 2), (30, 60), (4, 1)])
    assert image_box([wide, large]) == (0, 0, 1, 0.5)
    assert {image.box for image in placed_together([wide, large])} == {(0, 0, 1, 0.5)}
    boxes = [image.box for image in placed_together([wide, tall])]
    assert boxes == [(0, 0.25, 1, 0.75), (0.375, 0, 0.625, 1)]
    assert image_box([Image(np.ones((1, 2, 4)))]) == (0, 0, 0, 1, 0.5, 0.25)


@pytest.mark.parametrize(
    "arguments",
    [
        ([1, 2],),
        ([[0, 0]],),
        (np.ones((0, 3)),),
        ([[1, np.nan]],),
        (np.ma.masked_equal([[1, 9]], 9),),
        ([[1]], (0, 0, 1)),
        ([[1]], (0, 0, 1, 0)),
    ],
)
def test_images_check_themselves(arguments):
    with pytest.raises(InputError, match="image"):
        Image(*arguments)
