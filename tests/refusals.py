"""Problem files with one fault each.

`REFUSALS[name](folder)` writes one, and returns its path and a piece of the expected message.
"""

import io
import struct
import zlib
from collections.abc import Callable
from pathlib import Path

import numpy as np
import PIL.Image
from mesh_files import FACES, SQUARE, TETRAHEDRON, msh22, msh_field, with_meshio, written

REFUSALS: dict[str, Callable[[Path], tuple[Path, str]]] = {}

_MESH = '[mesh]\nfile = "square.msh"\n'
_SAMPLE = '[[samples]]\nformula = "1"\n'
_GEO = 'SetFactory("OpenCASCADE");\nside = 1;\nRectangle(1) = {0, 0, 0, side, side};\n'
_NODES = dict(enumerate(SQUARE, 1))


def _problem(name, expected, text, files=None):
    """Each of `files` is its content, or a function that writes it."""

    def write(folder):
        for file, content in ({"square.msh": msh22()} | (files or {})).items():
            content(folder / file) if callable(content) else written(folder / file, content)
        return written(folder / "problem.toml", text), expected

    assert name not in REFUSALS
    REFUSALS[name] = write


def _mesh(name, expected, content, file="bad.msh", keys=""):
    _problem(name, expected, f'[mesh]\nfile = "{file}"\n{keys}\n{_SAMPLE}', {file: content})


def _shape(name, expected, shape, keys=""):
    _problem(name, expected, f'[mesh]\nshape = "{shape}"\n{keys}\n{_SAMPLE}')


def _sample(name, expected, keys, files=None):
    _problem(name, expected, f"{_MESH}{_SAMPLE}[[samples]]\n{keys}\n", files)


def _table(name, expected, content):
    _sample(name, expected, 'points = "p.csv"', {"p.csv": content})


def _image(name, expected, content, file="a.png"):
    _sample(name, expected, f'image = "{file}"', {file: content})


def _field(name, expected, values):
    mesh = msh22(more=msh_field("NodeData", "heat", values))
    _sample(name, expected, 'field = "heat"', {"square.msh": mesh})


def _cut(lost, **options):
    def write(path):
        with_meshio(path, TETRAHEDRON, [("triangle", FACES)], options)
        path.write_bytes(path.read_bytes()[:-lost])

    return write


def _picture(values, form="PNG", **options):
    stream = io.BytesIO()
    PIL.Image.fromarray(values).save(stream, form, **options)
    return stream.getvalue()


def _png_that_claims(side):
    data = _picture(np.zeros((2, 2), dtype=np.uint8))
    header = b"IHDR" + struct.pack(">II", side, side) + data[24:29]
    return data[:12] + header + struct.pack(">I", zlib.crc32(header)) + data[33:]


def _array(values):
    return lambda path: np.save(path, values, allow_pickle=True)


_problem("toml syntax", "line 2", "[mesh]\nshape = square\n")
_problem("toml decimal comma", "decimals with a point", "[mesh]\nsize = 0,5\n")
_problem("toml curly quotes", "straight quotation marks", "[mesh]\nshape = “square”\n")
_problem("toml nesting", "not valid TOML", "a = " + "[" * 5000 + "]" * 5000)
_problem("toml binary", "not a text file", b"PK\3\4\0\0\x08\x08" + bytes(range(256)))
_problem("toml empty", "the file is empty", "")
_problem("mistyped table", "did you mean 'samples'", _MESH + '[[sample]]\nformula = "1"')
_problem("single brackets", "[[samples]]", _MESH + '[samples]\nformula = "1"')
_problem("misplaced key", "belongs under [solver]", _MESH + _SAMPLE + "p = 4")
_problem("solver type", "p must be a number", _MESH + _SAMPLE + '[solver]\np = "four"')
_problem("no samples", "there are no samples", _MESH)
_problem("no mesh", "a file or a shape is needed", _SAMPLE)
_problem("case with samples", "brings its own samples", 'case = "cosine"\n' + _SAMPLE)
_problem("zero weights", "all weights are zero", _MESH + _SAMPLE + "weight = 0")
_problem("file and shape", "either file or shape", _MESH + 'shape = "disk"\n' + _SAMPLE)
_problem("missing mesh", "no such file", '[mesh]\nfile = "none.msh"\n' + _SAMPLE)
_sample("mistyped key", "did you mean 'weight'", 'formula = "x"\nwieght = 2')
_sample("negative weight", "sample 2: weight must be", 'formula = "x"\nweight = -1')
_sample("two kinds", "exactly one of", 'formula = "x"\ngroup = 1')
_sample("key of another kind", "box goes with image", 'formula = "x"\nbox = [0, 0, 1, 1]')
_sample("windows drive", "relative to the problem file", r'image = "C:\Users\me\a.png"')
_sample("control character", "control character", 'image = """data\\new.png"""')
_sample("folder as file", "is a folder", 'image = "."')

_shape("unknown shape", "did you mean 'disk'", "disc")
_shape("negative size", "size must be a positive", "square", "size = -1")
_shape("absurd size", "over the limit", "cube", "size = 1e-4")
_shape("foreign parameter", "takes no radius", "square", "radius = 2")
_shape("missing parameter", "needs radii", "ellipse")
_shape("reversed box", "the lower corner", "rectangle", "box = [0, 1, 0, 1]")
_shape("thin box", "too thin", "rectangle", "box = [0, 0, 1, 1e-9]")
_shape("crossed polygon", "crosses", "polygon", "vertices = [[0,0], [1,1], [1,0], [0,1]]")

_mesh("size of a finished mesh", "finished mesh", msh22(), keys="size = 0.1")
_mesh("unknown format", "unknown mesh format", _GEO, "bad.step")
_mesh("program named msh", "not a gmsh mesh", _GEO)
_mesh("old msh", "version 3 is not supported", msh22().replace("2.2 0 8", "3 0 8"))
_mesh("truncated msh", "truncated", msh22()[:-25])
_mesh("absurd msh count", "claims", msh22().replace("$Nodes\n4", "$Nodes\n99999999999999"))
_mesh("undefined node", "node 9 is used but not", msh22(elements=[(2, 1, [1, 2, 9])]))
_mesh("node twice", "defined twice", msh22().replace("\n4 0.0", "\n3 0.0"))
_mesh("not finite", "not finite", msh22(_NODES | {3: (1, np.nan, 0)}))
_mesh("no area", "no area", msh22(_NODES | {3: (2, 0, 0)}))
_mesh("no volume", "no volume", msh22(elements=[(4, 1, [1, 2, 3, 4])]))
_mesh("folded", "overlap", msh22(_NODES | {4: (0.8, 0.2, 0)}))
_mesh("crossed quadrilateral", "crosses itself", msh22(elements=[(3, 1, [1, 3, 2, 4])]))
_mesh("only curves", "only curves", msh22(elements=[(1, 1, [1, 2]), (1, 1, [2, 3])]))
_mesh("only points", "has no cells", msh22(elements=[(15, 1, [1])]))
_mesh(
    "disconnected",
    "disconnected",
    msh22(dict(enumerate([*SQUARE, *(SQUARE + 2)], 1)), [(2, 1, [1, 2, 3]), (2, 1, [5, 6, 7])]),
)
_CUBE = dict(enumerate([*SQUARE, *(SQUARE + np.array([0, 0, 1]))], 1))
_mesh("tangled hexahedron", "tangled", msh22(_CUBE, [(5, 1, [1, 2, 4, 3, 5, 6, 8, 7])]))
_mesh(
    "pentagon",
    "has polygon cells",
    "OFF\n5 1\n0 0 0\n2 0 0\n3 1 0\n1 2 0\n0 1 0\n5 0 1 2 3 4\n",
    "a.off",
)
_mesh("truncated vtu", "truncated", _cut(80), "bad.vtu")
_mesh("truncated xdmf", "truncated", _cut(30, data_format="XML"), "bad.xdmf")
_mesh("truncated text stl", "truncated", _cut(60, binary=False), "bad.stl")
_mesh("truncated binary stl", "truncated", _cut(50, binary=True), "bad.stl")
_mesh("truncated vtk", "truncated", _cut(2, file_format="vtk42", binary=False), "bad.vtk")
_mesh("truncated ply", "truncated", _cut(13), "bad.ply")
_mesh("truncated off header", "truncated", "OFF\n# nothing\n", "bad.off")
_mesh("absurd off count", "claims", "OFF\n99999999999 1 0\n0 0 0\n", "bad.off")
_mesh("geo syntax", "line 4", _GEO + "Disk(2 = ;\n", "bad.geo")
_mesh("geo exits", "gmsh stopped", _GEO + "Exit;\n", "bad.geo")
_mesh("geo absurd size", "over the limit", _GEO, "bad.geo", "size = 1e-6")
_mesh("geo absurd own size", "over the limit", _GEO + "MeshSize{:} = 1e-6;\n", "bad.geo")
_mesh("geo unknown parameter", "did you mean 'side'", _GEO, "bad.geo", "parameters.sid = 2")
_mesh("geo fixed parameter", "overwrites", _GEO, "bad.geo", "parameters.side = 2")

_sample("unknown field", "unknown field 'heat'", 'field = "heat"')
_field("negative field", "is negative", {1: 1, 2: 1, 3: -1, 4: 1})
_field("empty field", "is empty", {1: 0, 2: 0, 3: 0, 4: 0})
_field("partial field", "no value for the node at (0, 1)", {1: 1, 2: 1, 3: 1})
_field("vector field", "3 components", dict.fromkeys(_NODES, (1, 1, 1)))
_sample(
    "field of another mesh",
    "not the same mesh",
    'field = "f"\nfile = "other.vtu"',
    {"other.vtu": lambda path: with_meshio(path, 2 * SQUARE, point_data={"f": np.ones(4)})},
)
_sample("unknown group", "unknown group 7", "group = 7")
_sample(
    "ambiguous group",
    "'curve 1' or 'surface 1'",
    "group = 1",
    {"square.msh": msh22(elements=[(1, 1, [1, 2]), (3, 1, [1, 2, 3, 4])])},
)

_NOISE = np.random.default_rng(0).integers(0, 256, (40, 40), dtype=np.uint8)
_image("not a picture", "not a picture", "x,y\n")
_image("truncated picture", "truncated", _picture(_NOISE)[:800])
_image("blank picture", "is empty", _picture(np.full((4, 4), 255, dtype=np.uint8)))
_image("absurd picture", "over the limit", _png_that_claims(13_000))
_image("very absurd picture", "over the limit", _png_that_claims(1_000_000))
_image("nan pixel", "row 0, column 1", _picture(np.float32([[1, np.nan]]), "TIFF"), "a.tif")
_FRAMES = {"save_all": True, "append_images": [PIL.Image.fromarray(_NOISE.T)]}
_image("several frames", "several frames", _picture(_NOISE, "GIF", **_FRAMES), "a.gif")
_image("stack in the plane", "the image is 3D", _picture(_NOISE, "TIFF", **_FRAMES), "a.tif")
_image("negative array", "row 1, column 0 is negative", _array([[1, 1], [-1, 1]]), "a.npy")
_image("pickled array", "not a .npy array of numbers", _array(np.array([[{}]])), "a.npy")
_image("complex array", "not real numbers", _array(np.ones((2, 2), complex)), "a.npy")
_image("volume in the plane", "the image is 3D", _array(np.ones((2, 2, 2))), "a.npy")
_sample("image box", "lower", 'image = "a.png"\nbox = [0, 1, 0, 1]', {"a.png": _picture(_NOISE)})

_table("word in table", "line 3, column 2 ('y'): 'abc'", "x,y\n0.1,0.2\n0.3,abc\n")
_table("typo in first row", "line 1, column 2", "0.1,O.2\n0.3,0.4\n0.5,0.6\n")
_table("nan in table", "'nan' is not a number", "x,y\n0.1,0.2\nnan,nan\n")
_table("spreadsheet error", "'#N/A' is not a number", "x,y\n0.1,0.2\n#N/A,#N/A\n")
_table("missing number", "line 3, column 3", "x,y,weight\n0.1,0.2,1\n0.3,0.4\n")
_table("ragged table", "line 2: 3 entries", "0.1,0.2\n0.3,0.4,5\n")
_table("too many columns", "has 4 columns", "0,1,0,2\n0,3,0,4\n")
_table("commas twice over", "semicolons or tabs", "x,y\n0,1,0,2\n")
_table("unnamed row labels", "Name every column", '"x" "y"\n"1" 0.1 0.2\n')
_table("ambiguous number", "'1,234' is ambiguous", "x;y;weight\n0;1;1,234\n")
_table("mixed decimal marks", "use one of them", "x;y\n0,5;0.25\n")
_table("unknown header", "has no column x", "lat,lon\n0.1,0.2\n")
_table("column twice", "names x twice", "x,y,X\n0.1,0.2,0.3\n")
_table("mistyped weight", "did you mean 'weight'", "x,y,wieght\n0.1,0.2,3\n")
_table("varying z", "z varies", "x,y,z\n0.1,0.2,0\n0.1,0.2,1\n")
_table("negative point", "line 3 is negative", "x,y,weight\n0.1,0.2,1\n0.3,0.4,-1\n")
_table("weightless points", "is empty", "x,y,weight\n0.1,0.2,0\n")
_table("header alone", "is empty", "x,y\n")
_table("open quotation", "line 2: a quotation mark", 'x,y,name\n0.1,0.2,"a\n0.3,0.4,b\n')
_sample("ragged inline points", "rows of one length", "points = [[0.1, 0.2], [0.3]]")

_sample("formula name", "did you mean 'exp'", 'formula = "epx(x)"')
_sample("formula as python", "unknown name '__import__'", "formula = \"__import__('os')\"")
_sample("formula syntax", "operator", 'formula = "2x"')
_sample("formula arguments", "takes 1", 'formula = "exp(0,5)"')
_sample("formula in z", "uses z", 'formula = "z"')
_sample("formula length", "over the limit", f'formula = "{"x+" * 20_000}x"')
_sample("formula nesting", "nested more deeply", f'formula = "{"(" * 500}x{")" * 500}"')
