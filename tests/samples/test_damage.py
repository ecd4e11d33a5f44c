"""Seeded damage to tables and arrays: each is a valid sample, or refused with an InputError."""

import io
import random

import numpy as np
import pytest
from mesh_files import written

from pdemedian.samples.files import read_sample
from pdemedian.samples.kinds import Image
from pdemedian.samples.line.files import read_line_samples
from pdemedian.samples.line.histograms import TableLayout
from pdemedian.support.errors import InputError

pytestmark = pytest.mark.filterwarnings("error", "ignore::pdemedian.support.errors.InputWarning")

SCRAPS = [b"", *(c.encode() for c in '\0\t\n ",;#.-0159e٣'), b"nan", b"1e999", b"1e308", b"Total"]
TABLES = [
    b",0,1\n0,0.5,0.25\n1,0.75,2.0\n",
    b"0,1\n0.5,0.25\n0.75,2.0\n",
    b"id;name;a;b\n7;Oak;1,5;0\n9;Elm;0;2\n;Total;1,5;2\n",
    b"x,a,b\n10,1,0\n20,0,1\n40,1,1\n",
    b"3 0 0 7 1 0 0 2\n" * 8,
]


def outcomes(originals, read, rounds):
    """What `read` makes of each mutation or truncation that it does not refuse."""
    rng, results = random.Random(0), []
    for _ in range(rounds):
        data = rng.choice(originals)
        for _ in range(rng.choice([1, 1, 3])):
            start = rng.randrange(len(data) + 1)
            rest = data[start + rng.choice([0, 1, 1, 4, len(data)]) :]
            data = data[:start] + rng.choice(SCRAPS) + rest
        try:
            results.append(read(data))
        except InputError:
            pass
        except Exception as error:
            pytest.fail(f"{error!r} for {data!r}")
    assert 0 < len(results) < rounds
    return results


def is_measure(masses):
    return np.isfinite(masses).all() and masses.min() >= 0 and masses.any()


@pytest.mark.parametrize(
    "options", [{}, {"first_row": "names"}, {"read_as": "image"}], ids=["bare", "names", "image"]
)
@pytest.mark.parametrize("suffix", [".csv", ".npy"])
def test_sample_files(suffix, options, tmp_path):
    np.save(stream := io.BytesIO(), np.arange(30.0).reshape(5, 6))

    def read(data):
        return read_sample(written(tmp_path / f"a{suffix}", data), 2, **options)

    for one in outcomes(TABLES if suffix == ".csv" else [stream.getvalue()], read, 200):
        assert is_measure(one.values if isinstance(one, Image) else one.masses())


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"first_row": "positions"},
        {"weight_column": "1"},
        {"histograms": "columns"},
        {"position_column": "1"},
        {"observations": "rows"},
        {"observations": "columns"},
    ],
    ids=str,
)
def test_tables_on_the_line(options, tmp_path):
    def read(data):
        return read_line_samples(written(tmp_path / "t.csv", data), TableLayout(**options)).samples

    for samples in outcomes(TABLES, read, 200):
        assert samples
        assert all(is_measure(one.masses()) for one in samples)
