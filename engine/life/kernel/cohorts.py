"""The times at which later stays begin. The nodes of one cell make a *cohort*, whose values lie in a ring of cells.

Where a formula goes on changing with the duration, no stay can be forgotten, and following them all would cost the
square of the term. But an old stay differs little from one that began a little later. So two neighbouring cohorts of
equal size merge once they are old enough: each stay is shared among the nodes of the joint span, in such a way that
any polynomial in the time of entry values it alike. Backward, that polynomial gives the two halves their reserves.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

from ...vector.code import Code, Memory
from ...vector.functions import clipped, maximum
from ...vector.traced import Condition, Integer, Mask, Vector, Whole, dot
from . import facts
from .cells import Cell, constants
from .facts import NEVER, fact
from .formulas import fact_of
from .mesh import LARGEST_COHORT
from .plan import Plan
from .rules import Rule

_HALVES = [2**level for level in range(LARGEST_COHORT.bit_length() - 1)]  # the sizes, in cells, of those that merge


class Stay(NamedTuple):
    """One that begins at the `entry` time, which is a `node` of its cohort, and has this `place_in_ring`."""

    node: Whole
    place: tuple[Whole, Whole]
    entry: Vector
    forgotten: Vector


def stays_shape(plan: Plan, rule: Rule) -> tuple[int | str, ...]:
    """The shape of an array with a value for each stay that is being followed."""
    return "ring", rule.size, *plan.stay_rows.shape


def place_in_ring(code: Code, first: Whole, node: Whole) -> tuple[Whole, Whole]:
    """The first two indices, in an array of `stays_shape`, of a node of the cohort that starts with this cell."""
    return first % code.size("ring"), node


def _span(cell: Cell, first: Whole, size: Whole) -> tuple[Vector, Vector]:
    """The start and the length of the time in which a cohort's stays begin."""
    code = cell.code
    begin = code.reads("begins", "cells")[first]
    end = code.reads("ends", "cells")[first + size - 1]
    if cell.plan.edges.is_smooth_in_duration:
        end = clipped(fact_of(code, fact(facts.last_closing, cell.plan.entry_windows)), begin, end)
    return begin, end - begin


def _stays_of(cell: Cell, first: Whole, size: Whole) -> Iterator[Stay]:
    """The stays of one cohort, if they must still be followed in this cell."""
    code = cell.code
    forgotten = code.variable(-NEVER)
    for later in code.loop(0, size):
        forgotten[0] = maximum(forgotten[0], code.reads(("forgotten", cell.plan), "cells")[first + later])
    with code.when((cell.begin < forgotten[0]).any()):
        begin, length = _span(cell, first, size)
        shares = constants(code, cell.rule.nodes)
        for node in code.loop(0, cell.rule.size):
            yield Stay(node, place_in_ring(code, first, node), begin + length * shares[node], forgotten[0])


def _count(cell: Cell, name: str, later: int = 0) -> Integer:
    """One of the numbers that `mesh.write_stay_ranges` found, for this cell or the next."""
    return cell.code.reads((name, cell.plan), "cells and 1", holds="integers").integer(cell.number + later)


def _wait(code: Code, half: Whole) -> Whole:
    """How many cells, from its first, must have aged for two cohorts of this size to merge."""
    return (code.size("patience") + 2) * half


def new_stays(cell: Cell) -> Iterator[Stay]:
    """The stays that begin in the cell."""
    return _stays_of(cell, cell.number, 1)


def has_new_stays(cell: Cell) -> Mask:
    return cell.begin < cell.code.reads(("forgotten", cell.plan), "cells")[cell.number]


def clear_new_stays(cell: Cell, values: Memory) -> None:
    """Set the cell's own place in the ring to zero."""
    for unknown in cell.plan.stay_rows.each(cell.code):
        for node in range(cell.rule.size):
            values[*place_in_ring(cell.code, cell.number, node), *cell.plan.stay_rows.place(*unknown)] = 0.0


def has_older_stays(cell: Cell) -> Condition:
    return _count(cell, "oldest") < cell.number


def older_stays(cell: Cell) -> Iterator[Stay]:
    """The stays that began before the cell, and are still followed."""
    code = cell.code
    halves = _HALVES if cell.plan.edges.is_smooth_in_duration else []
    counter = code.counter(_count(cell, "oldest"))
    with code.repeat() as go_on_while:
        first = counter.integer(0)
        go_on_while(first < cell.number)
        size: Whole = 1
        for half in halves:
            has_formed = (first % (2 * half)).equals(0) & ~(first + _wait(code, half) > _count(cell, "aged"))
            size = has_formed.either(2 * half, size)
        yield from _stays_of(cell, first, size)
        counter.set_integer(0, first + size)


def _forming(cell: Cell, backward: bool) -> Iterator[tuple[Whole, Whole]]:
    """The first cell and the half size of each cohort that forms at the end of this cell."""
    code = cell.code
    for aged in code.loop(_count(cell, "aged") + 1, _count(cell, "aged", later=1) + 1, backward):
        size = code.counter(1)
        for _ in code.loop(0, len(_HALVES)):  # no two that form at once share a cell, so any order will do
            half = size.integer(0)
            first = aged - _wait(code, half)
            with code.when(~(first < _count(cell, "oldest")) & (first % (half * 2)).equals(0)):
                yield first, half
            size.set_integer(0, half * 2)


def regroup(cell: Cell, values: Memory, backward: bool) -> None:
    """Merge the amounts of the cohorts that form at the cell's end. Backward, part their reserves."""
    if not cell.plan.edges.is_smooth_in_duration:
        return
    code = cell.code
    rule = cell.rule
    nodes = range(rule.size)
    for first, half in _forming(cell, backward):
        begin, length = _span(cell, first, half * 2)
        whole = [place_in_ring(code, first, node) for node in nodes]
        parts = []
        shares = []
        for start, node in product((first, first + half), nodes):
            own_begin, own_length = _span(cell, start, half)
            passed = (own_begin + own_length * rule.nodes[node] - begin) * (1 / maximum(length, 1e-300))
            parts.append(place_in_ring(code, start, node))
            shares.append(rule.shares(clipped(passed, 0.0, 1.0)))
        sources, targets = (whole, parts) if backward else (parts, whole)
        weights = shares if backward else list(map(list, zip(*shares, strict=True)))
        for unknown in cell.plan.stay_rows.each(code):
            place = cell.plan.stay_rows.place(*unknown)
            old = [values[*source, *place] for source in sources]
            for target, own in zip(targets, weights, strict=True):
                values[*target, *place] = dot(own, old)
