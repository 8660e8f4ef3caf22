"""Compiled functions, the arrays that they share, and a sequence of calls that is made for one pack after another."""

import math
from collections.abc import Callable, Collection, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from .code import Argument, Code
from .compiler import address_of, driver
from .traced import LANES

_CACHE_LINE = 64  # bytes: a vector that straddles two lines loads at half the speed
_ALWAYS = np.ones(1, np.int64)


class Function(NamedTuple):
    address: int
    arguments: tuple[Argument, ...]

    @classmethod
    def of(cls, write: Callable[..., None], *settings: Any) -> "Function":
        """The function that `write(code, *settings)` writes."""
        code = Code()
        write(code, *settings)
        return cls(address_of(code.text()), tuple(code.arguments.values()))


def _aligned(shape: tuple[int, ...], dtype: type, is_cleared: bool) -> Array:
    space: Array = (np.zeros if is_cleared else np.empty)(math.prod(shape) + _CACHE_LINE // 8, dtype)
    start = -space.ctypes.data % _CACHE_LINE // 8
    return space[start : start + math.prod(shape)].reshape(shape)


class Calls:
    """Functions find their arrays by key: among those `given`, else from `find`, else as new ones, full of zeros.

    One that has an `uncleared` size in its shape is not cleared. Sizes are given in the same way. Every array is
    checked against the shape that a function declares for it.
    """

    def __init__(
        self, given: Mapping[Any, Any], find: Callable[[Hashable], Array | None], uncleared: Collection[str] = ()
    ) -> None:
        self._uncleared = uncleared
        self.arrays = dict(given)
        self._find = find
        self._made = dict[Hashable, dict[tuple[int, ...], Array]]()
        self._calls = list[tuple[int, int, int]]()
        self._kept_alive = list[Any]()

    def _shared(self, key: Hashable, shape: tuple[int, ...], dtype: type, is_cleared: bool) -> Array:
        """Calls with other sizes of their own get another new array under the same key."""
        if key not in self.arrays and (found := self._find(key)) is not None:
            self.arrays[key] = found
        if key in self.arrays and key not in self._made:
            return self.arrays[key]
        of_key = self._made.setdefault(key, {})
        if shape not in of_key:
            self.arrays[key] = of_key[shape] = _aligned(shape, dtype, is_cleared)
        return of_key[shape]

    def _array(self, argument: Argument, own: Mapping[Any, Any]) -> Array:
        sizes = [size if isinstance(size, int) else own.get(size, self.arrays.get(size)) for size in argument.shape]
        shape = (*sizes, LANES) if argument.holds == "vectors" else tuple(sizes)
        dtype = np.int64 if argument.holds == "integers" else np.float64
        given = own.get(argument.key, Renamed(argument.key))
        if isinstance(given, Renamed):
            given = self._shared(given.key, shape, dtype, not any(size in self._uncleared for size in argument.shape))
        array = np.ascontiguousarray(given, dtype)
        if array.size != math.prod(shape) or (
            argument.is_written and array.size and not np.may_share_memory(array, given)
        ):
            raise TypeError(f"The array {argument.key} does not have the shape {shape}.")
        return array

    def add(self, function: Function, own: Mapping[Any, Any] | None = None, only_if: Hashable = None) -> None:
        """Add a call, with some arrays of its `own`. It is skipped for a pack unless the integer `only_if` is set."""
        arrays = [self._array(argument, own or {}) for argument in function.arguments]
        addresses = np.array([array.ctypes.data for array in arrays], np.uint64)
        switch = _ALWAYS if only_if is None else self.arrays[only_if]
        self._kept_alive += [arrays, addresses]
        self._calls.append((function.address, addresses.ctypes.data, switch.ctypes.data))

    def run(self, packs: int) -> None:
        table = np.array(self._calls, np.uint64)
        driver()(table.ctypes.data, len(table), packs)


class Renamed(NamedTuple):
    """Among a call's own arrays, this stands for the shared array with another key."""

    key: Hashable
