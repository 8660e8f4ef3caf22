"""Array types and the one way that kernels are compiled."""

import logging
from collections.abc import Callable
from functools import cache, partial
from typing import Any, TypeAlias, TypeVar

import numba
import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
_Function = TypeVar("_Function", bound=Callable[..., Any])


@cache
def _advise_on_cache() -> None:
    logging.getLogger("phaselife.cache").warning(
        "Warning: there is no folder to keep compiled code in, so every command compiles it again. "
        "Set NUMBA_CACHE_DIR to one that this user may write to."
    )


def _compiled(function: _Function, **options: bool) -> _Function:
    compile_it = partial(numba.njit, function, nogil=True, error_model="numpy", **options)
    try:
        return compile_it(cache=True)
    except RuntimeError:  # neither the installation nor the user's home can be written to
        _advise_on_cache()
        return compile_it()


def kernel(function: _Function) -> _Function:
    """Compile `function` on first use, cache it on disk, and let threads run it side by side."""
    return _compiled(function)


def inline(function: _Function) -> _Function:
    """Compile a helper into the kernels that call it."""
    return _compiled(function, forceinline=True)


def bare(function: _Function) -> _Function:
    """The same for a helper that makes no array. It skips reference counting, which would cost more than its work."""
    return _compiled(function, forceinline=True, _nrt=False)


def routine(function: _Function) -> _Function:
    """A large helper that makes no array. It is compiled once, however many places call it."""
    return _compiled(function, _nrt=False)


def frozen(values: ArrayLike) -> Array:
    """A read-only copy in double precision."""
    array = np.array(values, dtype=np.float64)
    array.flags.writeable = False
    return array
