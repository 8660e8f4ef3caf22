"""Writes each policy's cells, and finds which later stays still need following in each.

Time runs in *periods* between the model's knots, which all policies share. Within one, each lane steps to its own next
edge. A lane that has fewer cells in a period than its neighbours gets cells of no length.
"""

import math
from collections.abc import Callable
from functools import reduce

from ...vector.code import Code
from ...vector.functions import clipped, maximum, minimum
from ...vector.traced import Mask, Vector
from ..products.formula import ONE, ZERO, Formula
from ..products.table import EDGE
from . import facts
from .edges import Steps
from .facts import NEVER, fact
from .formulas import fact_of
from .plan import Plan

MOST_KINKS = 8  # that are found by search, for one policy
LARGEST_COHORT = 16  # cells, so some years. A larger one would gain little.
_PAST_END = 8 * EDGE  # a last cell of this length holds what falls due on the contract's last day
_Read = Callable[[Formula], Vector]


def give_up(code: Code, lanes: Mask) -> None:
    """Make the estimated error infinite in these lanes."""
    errors = code.writes("errors", "packs")
    errors[code.pack] = lanes.either(math.inf, errors[code.pack])


def _next_point(point: Vector, now: Vector) -> Vector:
    return (point > now + EDGE).either(point, NEVER)


def _next_step(steps: Steps, read: _Read, now: Vector) -> Vector:
    first = read(steps.first)
    per_year = read(steps.per_year)
    number = ((now + EDGE - first) * per_year).floor() + 1
    if steps.left is None:
        return first + number / per_year
    number = maximum(number, 0.0)
    return (number < read(steps.left)).either(first + number / per_year, NEVER)


def _next_edges(plan: Plan, read: _Read, now: Vector, kinks: list[Vector]) -> list[Vector]:
    """The next time after `now` at which each thing changes.

    The value of a stay bends, as a function of its start, where the end of one of its bands passes such a time.
    """
    durations = plan.bands[1 : 1 + len(plan.edges.durations)]
    points = [read(each) for each in (fact(facts.horizon), *plan.edges.points)] + kinks
    points += [read(fact(facts.entered)) + read(duration) for duration in durations]
    edges = [_next_point(point, now) for point in points] + [_next_step(each, read, now) for each in plan.edges.steps]
    bending = [Steps(ZERO, ONE), *(steps for steps, bends_stays in plan.edges.steps.items() if bends_stays)]
    for duration in map(read, durations if plan.has_stays else ()):
        later = now + duration
        passed = [_next_point(point, later) for point in points] + [_next_step(each, read, later) for each in bending]
        entry = reduce(minimum, passed) - duration
        edges.append((entry < read(fact(facts.last_closing, plan.entry_windows))).either(entry, NEVER))
    return edges


def write_mesh(code: Code, plan: Plan, with_kinks: bool) -> None:
    """For a product and its technical basis together. No cell is longer than one over "cells a year"."""

    def on_tariff(leaf: Formula) -> Vector:
        return fact_of(code, leaf if leaf.operation == "number" else fact(facts.on_tariff, leaf.value))

    readers: list[tuple[Plan, _Read]] = [(plan, lambda leaf: fact_of(code, leaf))]
    readers += [(plan.technical, on_tariff)] if plan.technical else []
    start = fact_of(code, fact(facts.start))
    end = reduce(maximum, [read(fact(facts.horizon)) + _PAST_END * each.has_dates for each, read in readers], start)
    kinks = [code.reads("kinks", MOST_KINKS)[number] for number in range(MOST_KINKS * with_kinks)]
    a_year = code.reads("cells a year", holds="numbers")[0]
    knots = code.reads("knots", "periods and 1", holds="numbers")
    first_cells = code.writes("first cells", "periods and 1", holds="integers")
    begins = code.writes("begins", "cells")
    ends = code.writes("ends", "cells")

    time = code.variable(start)
    cells = code.counter(0)
    for period in code.loop(0, code.size("periods")):
        first_cells.set_integer(period, cells.integer(0))
        stop = clipped(knots[period + 1], start, end)
        with code.repeat() as go_on_while:
            now = time[0]
            cell = cells.integer(0)
            go_on_while((now < stop).any() & (cell < code.size("cells")))
            edges = [edge for each, read in readers for edge in _next_edges(each, read, now, kinks)]
            edge = reduce(minimum, edges, (((now + EDGE) * a_year).floor() + 1) / a_year)
            begins[cell] = now
            ends[cell] = time[0] = (edge < stop - EDGE).either(edge, stop)
            cells.set_integer(0, cell + 1)
    first_cells.set_integer(code.size("periods"), cells.integer(0))
    give_up(code, ~(time[0] >= end))


def write_stay_ranges(code: Code, plan: Plan) -> None:
    """For each cell, three things about the stays that begin later than today.

    They are when its own can be "forgotten", the "oldest" cell whose stays cannot yet, and how many cells have "aged":
    all their stays are past the last duration at which something steps.
    """
    forgotten = code.writes(("forgotten", plan), "cells")
    oldest, aged = (code.writes((name, plan), "cells and 1", holds="integers") for name in ("oldest", "aged"))
    begins = code.reads("begins", "cells")
    ends = code.reads("ends", "cells")
    windows = tuple(window.in_time for window in plan.product.clocked_windows)
    last_use = fact_of(code, fact(facts.last_closing, windows))
    reach = fact_of(code, plan.bands[-1])

    first = code.counter(0)
    aged.set_integer(0, 0)
    cell_count = code.reads("first cells", "periods and 1", holds="integers").integer(code.size("periods"))
    for cell in code.loop(0, cell_count):
        middle = (begins[cell] + ends[cell]) / 2
        openings = [
            (fact_of(code, fact(facts.opens, window)) < middle) & (middle < fact_of(code, fact(facts.closes, window)))
            for window in plan.entry_windows
        ]
        may_enter = reduce(Mask.__or__, openings) & (begins[cell] < ends[cell])
        forgotten[cell] = may_enter.either(minimum(ends[cell] + reach, last_use) + 4 * EDGE, -NEVER)
        with code.repeat() as go_on_while:
            earlier = first.integer(0)
            is_followed = (begins[cell] < forgotten[earlier]) & (begins[cell] < ends[cell_count - 1])
            go_on_while((earlier < cell) & ~is_followed.any())
            first.set_integer(0, earlier + 1)
        earliest = first.integer(0)
        if plan.edges.is_smooth_in_duration:
            earliest -= earliest % LARGEST_COHORT
            aged.set_integer(cell + 1, aged.integer(cell))
            with code.repeat() as go_on_while:
                earlier = aged.integer(cell + 1)
                is_young = ends[earlier] + fact_of(code, plan.bands[-2]) > ends[cell] + EDGE
                go_on_while((earlier < cell) & ~(is_young & (ends[cell] < forgotten[earlier])).any())
                aged.set_integer(cell + 1, earlier + 1)
        oldest.set_integer(cell, earliest)
        most = code.writes("most followed", holds="integers")
        followed = cell - earliest + 1
        most.set_integer(0, (followed > most.integer(0)).either(followed, most.integer(0)))
        with code.when(followed > code.size("ring")):
            give_up(code, ~middle.is_nan())
