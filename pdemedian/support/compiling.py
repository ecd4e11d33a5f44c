"""Numba with a cache on disk that never stops a run, and with a short first run."""

import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TypeVar
from weakref import WeakSet

import numba
from numba.core.caching import FunctionCache
from numba.core.compiler import Compiler
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

FIRST_RUN = "compiling, for the first run only"
_CLEAR_LINE = "\r\x1b[K"
# Their `compiling` gets the name of each kernel that is not in the cache. If there are none, a
# terminal shows it.
listeners: WeakSet[Any] = WeakSet()


class _OptionalCache(FunctionCache):
    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError:  # a full disk or quota
            with suppress(OSError):
                self.flush()  # the index is written first, and may now point at older code


class _Compiler(Compiler):
    """Leaves out work that Numba would do twice. If it renames those steps, they only run again."""

    def compile_extra(self, function: Any) -> Any:
        state = self.state
        state.library = library = state.targetctx.codegen().create_library(function.__qualname__)
        library.enable_object_caching()
        library._optimize_functions = _spare_wrappers  # the passes on the module do the rest
        if state.flags.forceinline and state.flags.no_cpython_wrapper:
            # Only the kernel that it goes into is optimised and emitted.
            library._optimize_final_module = lambda: None
            library._finalize_specific = partial(_emit_no_code, library)
            return super().compile_extra(function)
        with _announced(function.__name__.strip("_")), _no_collection():
            return super().compile_extra(function)


def _spare_wrappers(module: Any) -> None:
    """Those that unpack Python's arguments run once in a call, and are not worth optimising."""
    for function in module.functions:
        if function.name.startswith("_ZN7cpython"):
            function.add_function_attribute("noinline")
            function.add_function_attribute("optnone")


def _emit_no_code(library: Any) -> None:
    library._finalized = True
    library._get_module_for_linking()  # keeps a copy for the kernels
    for function in library._final_module.functions:
        if not function.is_declaration:
            function.linkage = "available_externally"


@contextmanager
def _announced(name: str) -> Iterator[None]:
    for listener in listeners:
        listener.compiling(name)
    shows = not listeners and sys.stderr is not None and sys.stderr.isatty()
    if shows:
        print(f"{_CLEAR_LINE}pdemedian is {FIRST_RUN}: {name}", end="", file=sys.stderr, flush=True)
    try:
        yield
    finally:
        if shows:
            print(_CLEAR_LINE, end="", file=sys.stderr, flush=True)


@contextmanager
def _no_collection() -> Iterator[None]:
    """The collector would search Numba's many new objects in vain."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_collecting:
            gc.enable()


def cached_jit(function: F, **options: Any) -> F:
    """`numba.njit(cache=True)`, except that code which cannot be kept is compiled each time."""
    compiled = numba.njit(no_cfunc_wrapper=True, pipeline_class=_Compiler, **options)(function)
    with suppress(RuntimeError):  # nowhere to write
        compiled._cache = _OptionalCache(function)
    return compiled


def inline(function: F) -> F:
    """A part of kernels, which makes no array. Called from Python, it runs as Python."""
    options = {"no_cfunc_wrapper": True, "_nrt": False, "pipeline_class": _Compiler}
    return register_jitable(error_model="numpy", forceinline=True, **options)(function)
