"""A law on bins: [figure, bin]. Each bin holds one atom exactly, and the rest of its mass as a uniform slab.

A slab is known by its mass and its first two moments, so moving it keeps the mean. Of two atoms in one bin, the
lighter joins the slab.
"""

import math

from ...arrays import Array, bare, routine

MASS, FIRST, SECOND, ATOM, PLACE = range(5)
FIGURES = 5
_NOTHING = 1e-18  # a probability that no sum can show
_SAME_PLACE = 1e-12  # relative: the same payments added in another order


@bare
def _add_to_slab(law: Array, index: int, mass: float, middle: float, width: float) -> None:
    law[MASS, index] += mass
    law[FIRST, index] += mass * middle
    law[SECOND, index] += mass * (middle * middle + width * width / 12)


@bare
def _add_atom(law: Array, index: int, mass: float, place: float) -> None:
    if abs(place - law[PLACE, index]) <= _SAME_PLACE * abs(place):
        law[ATOM, index] += mass
    elif mass > law[ATOM, index]:
        _add_to_slab(law, index, law[ATOM, index], law[PLACE, index], 0.0)
        law[ATOM, index] = mass
        law[PLACE, index] = place
    else:
        _add_to_slab(law, index, mass, place, 0.0)


@bare
def _bin_of(bounds: Array, value: float, near: int) -> int:
    while value < bounds[near]:
        near -= 1
    while value >= bounds[near + 1]:
        near += 1
    return near


@bare
def _spread(law: Array, bounds: Array, index: int, mass: float, low: float, high: float) -> None:
    """Add a uniform law that starts in this bin."""
    while high > bounds[index + 1]:
        top = bounds[index + 1]
        part = mass * (top - low) / (high - low)
        _add_to_slab(law, index, part, (low + top) / 2, top - low)
        mass -= part
        low = top
        index += 1
    _add_to_slab(law, index, mass, (low + high) / 2, high - low)


@routine
def deposit(source: Array, target: Array, bounds: Array, weight: float, scale: float, add: float, blur: float) -> None:
    """Add `weight` times the law of scale X + add + U, where U is uniform with mean 0 and width `blur`."""
    near = 0
    for index in range(len(bounds) - 1):
        if source[MASS, index] * weight > _NOTHING:
            mean = source[FIRST, index] / source[MASS, index]
            variance = max(source[SECOND, index] / source[MASS, index] - mean * mean, 0.0)
            half = math.sqrt(3 * variance * scale * scale + blur * blur / 4)
            middle = scale * mean + add
            near = _bin_of(bounds, middle - half, near)
            _spread(target, bounds, near, source[MASS, index] * weight, middle - half, middle + half)
        if source[ATOM, index] * weight > _NOTHING:
            place = scale * source[PLACE, index] + add
            half = abs(blur) / 2
            near = _bin_of(bounds, place - half, near)
            if half:
                _spread(target, bounds, near, source[ATOM, index] * weight, place - half, place + half)
            else:
                _add_atom(target, near, source[ATOM, index] * weight, place)


@routine
def blend(source: Array, weight: float, target: Array, keep: float) -> None:
    """Make `target` `keep` times itself plus `weight` times `source`."""
    for figure in (MASS, FIRST, SECOND):
        for index in range(source.shape[1]):
            target[figure, index] = keep * target[figure, index] + weight * source[figure, index]
    for index in range(source.shape[1]):
        target[ATOM, index] *= keep
        if source[ATOM, index] > 0:
            _add_atom(target, index, weight * source[ATOM, index], source[PLACE, index])


@routine
def mix_atoms(matrix: Array, laws: Array, out: Array) -> None:
    """Add the atoms of `laws` [rate state, figure, bin] to `out`, whose slabs are mixed by `matrix` already.

    An atom that comes by a move of the rate is smeared by the time of that move. So it joins the slab, unless it is
    at zero or where an atom lies without any move.
    """
    for row in range(len(matrix)):
        for index in range(laws.shape[2]):
            out[row, ATOM, index] = matrix[row, row] * laws[row, ATOM, index]
            out[row, PLACE, index] = laws[row, PLACE, index]
    for column in range(len(matrix)):
        for index in range(laws.shape[2]):
            place = laws[column, PLACE, index]
            for row in range(len(matrix) if laws[column, ATOM, index] > _NOTHING else 0):
                mass = matrix[row, column] * laws[column, ATOM, index] * (row != column)
                if place == 0 or abs(place - out[row, PLACE, index]) <= _SAME_PLACE * abs(place):
                    _add_atom(out[row], index, mass, place)
                else:
                    _add_to_slab(out[row], index, mass, place, 0.0)
