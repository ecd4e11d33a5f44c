"""A solve uses one BLAS thread, unless it is asked for more."""

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import pdemedian.fem.api  # noqa: F401 - loads the libraries of a solve
from pdemedian.support.machine.threads import one_thread

VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@pytest.fixture(autouse=True)
def four_threads(monkeypatch):
    for name in VARIABLES:
        monkeypatch.delenv(name, raising=False)
    with threadpool_limits(4):
        yield


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.mark.parametrize(
    ("setting", "threads"),
    [
        ({}, 1),
        *(({name: "1"}, 1) for name in VARIABLES),
        ({"OMP_NUM_THREADS": ""}, 1),
        ({"OMP_NUM_THREADS": "0"}, 1),
        ({"OPENBLAS_NUM_THREADS": "2"}, 2),
        ({"OMP_NUM_THREADS": "3,1"}, 3),
        ({"OMP_NUM_THREADS": "3", "OPENBLAS_NUM_THREADS": "1"}, 1),
    ],
)
def test_the_limit_holds_for_every_library(monkeypatch, setting, threads):
    for name, value in setting.items():
        monkeypatch.setenv(name, value)
    before = blas_threads()
    with one_thread():
        assert max(blas_threads()) == threads  # some builds have only one
    assert blas_threads() == before
