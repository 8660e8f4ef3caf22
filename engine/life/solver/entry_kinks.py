"""The entry times at which the value of a stay bends, because of a switch in both time and duration.

In the plane of entry time and time, such a switch changes along a curve. The value of a stay is smooth in its entry
time, except where that curve meets an edge in time, a break in duration, or the curve of another such switch.
"""

from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np

from ...arrays import Array
from ...rates import RateModel
from ..products.formula import Evaluator, Formula
from ..products.policies import Policies, Span
from . import breaks
from .mesh import Mesh

_STAYS_AT_ONCE = 2000  # their scans then take some megabytes


def _meeting_edges(
    switches: list[Formula], policies: Policies, model: RateModel, mesh: Mesh, durations: Array
) -> list[Array]:
    """A lane of the search follows one edge or break: its `entered` is the duration, and its `stop` caps the time."""
    edges = mesh.edges.T
    lags = np.concatenate([np.full(edges.shape, np.inf), durations], axis=1)
    caps = np.concatenate([edges, np.broadcast_to(edges[:, -1:], durations.shape)], axis=1)
    rows, columns = np.nonzero(lags > 0)
    searches = replace(policies.take(rows), span=Span(policies.start[rows], caps[rows, columns], lags[rows, columns]))

    def evaluate_at(some: Policies, entries: Array) -> Evaluator:
        assert some.span is not None
        times = np.minimum(entries + some.span.entered, some.span.stop)
        return breaks.evaluator(replace(some, span=some.span._replace(entered=entries)), model, times)

    scanned = Mesh.through(np.empty(0), [edges[rows]], caps[rows, columns], searches.start)
    points = []
    for found in breaks.crossings(switches, searches, scanned, evaluate_at):
        search, place = np.nonzero(~np.isnan(found))
        points.append(breaks.by_lane(found[search, place], rows[search], len(policies)))
    return points


def _by_year(policies: Policies) -> Mesh:
    return Mesh.through(np.arange(policies.horizon.max()), [], policies.horizon, policies.start)


def _order_along(stays: Policies, first: Formula, second: Formula, model: RateModel) -> Array:
    """For each stay, the sum of the second switch's positions at the times where the first one changes."""
    order = np.zeros(len(stays))
    for found in breaks.crossings([first], stays, _by_year(stays), lambda some, at: breaks.evaluator(some, model, at)):
        times = np.nan_to_num(found.T)
        positions = breaks.position(second, breaks.evaluator(stays, model, times), times)
        order += np.sum(positions, axis=(0, 1), where=~np.isnan(found.T))
    return order


def _order(pair: tuple[Formula, Formula], model: RateModel, policies: Policies, entries: Array) -> Array:
    """The order of two switches, in the stays that these policies begin at these times."""
    stays = replace(policies, span=Span(entries, policies.horizon, entries))
    blocks = [stays.take(slice(start, start + _STAYS_AT_ONCE)) for start in range(0, len(stays), _STAYS_AT_ONCE)]
    return np.concatenate([_order_along(block, *pair, model) for block in blocks])[None]


def _meeting_each_other(switches: list[Formula], policies: Policies, model: RateModel) -> list[Array]:
    """Where two of them swap places along the stay."""
    if len(switches) < 2:
        return []
    entries = breaks.scan_times(_by_year(policies))
    rows = np.broadcast_to(np.arange(len(policies)), entries.shape)
    one_per_entry = policies.take(rows.ravel())
    points = []
    for pair in combinations(switches, 2):
        order_at = partial(_order, pair, model)
        seen = order_at(one_per_entry, entries.ravel()).reshape(1, *entries.shape)
        points += breaks.changes(policies, entries, seen, order_at)
    return points


def entry_kinks(policies: Policies, model: RateModel, mesh: Mesh, durations: Array) -> list[Array]:
    """A row a policy. `mesh` has the edges in time, and `durations` the breaks in duration."""
    switches = breaks.mixed_switches(policies)
    if not switches:
        return []
    with_edges = _meeting_edges(switches, policies, model, mesh, durations)
    return with_edges + _meeting_each_other(switches, policies, model)
