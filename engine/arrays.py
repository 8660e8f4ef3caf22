"""Array types and the one way that kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numba
import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile `function` on first use, cache it on disk, and let threads run it side by side."""
    return numba.njit(cache=True, nogil=True, error_model="numpy")(function)


def inline(function: _Function) -> _Function:
    """Compile a helper into the kernels that call it."""
    return numba.njit(cache=True, nogil=True, error_model="numpy", forceinline=True)(function)


def bare(function: _Function) -> _Function:
    """The same for a helper that makes no array. It skips reference counting, which would cost more than its work."""
    return numba.njit(cache=True, nogil=True, error_model="numpy", forceinline=True, _nrt=False)(function)


def routine(function: _Function) -> _Function:
    """A large helper that makes no array. It is compiled once, however many places call it."""
    return numba.njit(cache=True, nogil=True, error_model="numpy", _nrt=False)(function)


def frozen(values: ArrayLike) -> Array:
    """A read-only copy in double precision."""
    array = np.array(values, dtype=np.float64)
    array.flags.writeable = False
    return array
