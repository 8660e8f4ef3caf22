"""Array types and the one way that kernels are compiled."""

import logging
from collections.abc import Callable
from functools import cache, partial
from typing import Any, TypeAlias, TypeVar

import numba
import numpy as np
from numba.core import event
from numpy.typing import ArrayLike, NDArray

from .progress import COMPILING

Array: TypeAlias = NDArray[Any]
_Function = TypeVar("_Function", bound=Callable[..., Any])


@cache
def _advise_on_cache() -> None:
    logging.getLogger("phaselife.cache").warning(
        "Warning: there is no folder to keep compiled code in, so every command compiles it again. "
        "Set NUMBA_CACHE_DIR to one that this user may write to."
    )


class _Compilations(event.Listener):  # type: ignore[misc]
    """Tells the progress of the time that Numba spends. One thread compiles at a time."""

    def on_start(self, _: object) -> None:
        COMPILING.start()

    def on_end(self, _: object) -> None:
        COMPILING.stop()


event.register("numba:compile", _Compilations())
_compiled = partial(numba.njit, nogil=True, error_model="numpy", no_cfunc_wrapper=True)
# A helper is kept within the kernels that call it. A way to call it from Python would double its compile time.
_helper = partial(_compiled, no_cpython_wrapper=True)


def kernel(function: _Function) -> _Function:
    """Compile `function` on first use, cache it on disk, and let threads run it side by side."""
    try:
        return _compiled(function, cache=True)
    except RuntimeError:  # neither the installation nor the user's home can be written to
        _advise_on_cache()
        return _compiled(function)


def inline(function: _Function) -> _Function:
    """Compile a helper into the kernels that call it. Python must not call it."""
    return _helper(function, forceinline=True)


def bare(function: _Function) -> _Function:
    """Compile a helper that makes no array. It skips reference counting, which would cost more than its work."""
    return _helper(function, forceinline=True, _nrt=False)


def routine(function: _Function) -> _Function:
    """A large helper that makes no array. It is compiled once, however many places call it."""
    return _helper(function, _nrt=False)


def frozen(values: ArrayLike) -> Array:
    """A read-only copy in double precision."""
    array = np.array(values, dtype=np.float64)
    array.flags.writeable = False
    return array
