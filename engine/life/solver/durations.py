"""Sampling for products in which the duration matters. It takes no grid of durations.

A stay that begins at time s has the duration t - s, so along its *line* everything is a function of time alone. There
is a line for each Gauss node of each cell in which a duration-dependent state can be entered. The value of a stay is
smooth in s between edges at every break in time less every break in duration, so those nodes integrate over s. Once
the duration no longer matters, a line ends on the next edge. There it merges with the stay that the policy is in today,
whose duration then does not matter either.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...rates import RateModel
from ..products.policies import Policies, Span
from ..products.product import Transition
from ..products.table import EDGE
from . import breaks, grading, sampling
from .entry_kinks import entry_kinks
from .mesh import NODES, Mesh
from .placement import Lines, Placement
from .sampling import Coefficients, Cuts, sample

_BUNDLE_CELLS = 20_000  # of lines that are solved together, so that they fit the cache
_CHUNK_CELLS = 400_000  # of all the lines of a chunk of policies: about 100 MB
_MOST_CELLS = 5_000_000  # of one policy's lines: over a gigabyte
_MOST_BYTES = 7e8  # of the coefficients on them, which many states, amounts and rates multiply
_OFFSET = 1e-5 * np.pi  # years, so that no break in a probe's duration hides on one of its edges in time
_JUST_AFTER = 10 * EDGE  # a window may have a sum due on the day that it closes
_EARLY = 2.0  # years: the durations in which a stay's fastest intensities are looked for


def _entering(policies: Policies) -> list[Transition]:
    product = policies.product
    return [each for each in product.transitions if each.target in product.clocked_states and not each.keeps_duration]


def _entered_at(policies: Policies, times: Array) -> Policies:
    return replace(policies, span=Span(policies.start, policies.horizon, times))


def _columns(points: list[Array], lanes: int) -> Array:
    return np.concatenate([np.empty((lanes, 0)), *points], axis=1)


def _probe_durations(policies: Policies, model: RateModel) -> tuple[Array, Array, Array]:
    """From a stay that begins at once: its breaks, where it must be cut to be smooth, and its greatest speed."""
    fresh = _entered_at(policies, policies.start - _OFFSET)
    in_time = Cuts.of(fresh, model, 1.0)
    cuts = sampling.with_hidden_breaks(fresh, model, in_time, by_duration=True)[0]
    found = cuts.points[len(in_time.points) :] + breaks.declared_by_duration(fresh)
    cuts, coarse = sampling.with_hidden_breaks(fresh, model, cuts, by_duration=False)
    probe = sample(fresh, model, cuts, of_lines=True)
    mesh = probe.mesh
    smoothing = np.full(mesh.edges.T.shape, np.nan)
    speed = (grading.leaving(probe, probe.states) * (mesh.edges[:-1] < policies.start + _EARLY)).max(axis=0)
    for lane in np.flatnonzero((mesh.widths > 0).sum(axis=0) > (coarse.widths > 0).sum(axis=0)):
        (added,) = np.nonzero(~np.isin(mesh.edges[:, lane], coarse.edges[:, lane]))
        smoothing[lane, added] = mesh.edges[added, lane]
        speed[lane] = max(speed[lane], grading.MEAN_STAYS / mesh.widths[added - 1, lane].min())
    smoothing = smoothing[:, ~np.isnan(smoothing).all(axis=0)]
    return _columns(found, len(policies)) - fresh.entered[:, None], smoothing - policies.start[:, None], speed


def _cuts_for_entries(policies: Policies, model: RateModel, step: float, durations: Array, speed: Array) -> list[Array]:
    """The times between which the value of a stay is smooth in the time at which it begins."""
    always_new = _entered_at(policies, np.full(len(policies), np.inf))
    probe = sample(always_new, model, Cuts.of(always_new, model, step))
    mesh = probe.mesh
    speed = np.maximum(grading.leaving(probe, policies.product.clocked_states), speed)
    times = np.concatenate([mesh.edges.T, grading.towards_ends(mesh, speed)], axis=1)
    earlier = (times[:, :, None] - durations[:, None, :]).reshape(len(policies), -1)
    last_entry = np.max([policies.window(each.window.in_time)[1] for each in _entering(policies)], axis=0)
    earlier[earlier > last_entry[:, None]] = np.nan
    entering = grading.fastest(probe, ([(each.source, each.target)] for each in _entering(policies)))
    return [times, earlier, grading.evenly(mesh, entering), *entry_kinks(policies, model, mesh, durations)]


def _entry_cells(policies: Policies, mesh: Mesh) -> tuple[Array, Array]:
    """The cells in which a stay can begin, and their lanes."""
    is_open = np.zeros(mesh.widths.shape, bool)
    for transition in _entering(policies):
        opens, closes = policies.window(transition.window.in_time)
        is_open |= (mesh.middles > opens) & (mesh.middles < closes) & (mesh.widths > 0)
    cells, lanes = np.nonzero(is_open)
    return cells, lanes


def _forgotten_by(policies: Policies, entries: Array) -> Array:
    """For stays that begin at these times, a time after which nothing more depends on their duration."""
    closing = [policies.window(window.in_time)[1] for window in policies.product.clocked_windows]
    return np.minimum(entries + policies.reach, np.max(closing, axis=0) + _JUST_AFTER)


def _cells_passed(mesh: Mesh, cells: Array, lanes: Array, until: Array) -> Array:
    """How many cells a line from each of these may touch."""
    last = np.empty(len(cells), int)
    for lane in np.unique(lanes):
        edges = mesh.edges[:, lane]
        own = lanes == lane
        last[own] = np.searchsorted(edges, np.minimum(until[own], edges[-1]))
    return np.maximum(last - cells, 1)


def _bundle(
    base: Coefficients, cells: Array, lanes: Array, passed: int, smoothing: Array
) -> tuple[Lines, Coefficients]:
    """The lines from the nodes of these cells."""
    mesh = base.mesh
    nodes = np.tile(np.arange(len(NODES)), len(cells))
    cells = np.repeat(cells, len(NODES))
    lanes = np.repeat(lanes, len(NODES))
    starts = mesh.times[cells, nodes, lanes]
    policies = base.policies.take(lanes)
    horizons = policies.horizon
    ahead = mesh.edges[np.minimum(cells[:, None] + np.arange(1, passed + 1), len(mesh.edges) - 1), lanes[:, None]]
    is_beyond = ahead >= _forgotten_by(policies, starts)[:, None]
    last_edges = np.min(ahead, axis=1, where=is_beyond, initial=np.inf)
    merge = last_edges < horizons - EDGE
    stops = np.where(merge, last_edges - 3 * EDGE, horizons)  # what falls due on that edge is the policy's to pay
    stays = replace(policies, span=Span(starts, stops, starts))
    points = [ahead, starts[:, None] + smoothing[lanes], *breaks.declared_by_duration(stays)]
    sampled = sample(stays, base.model, Cuts(np.empty(0), points, stops), of_lines=True)
    return Lines((cells, nodes, lanes), Placement.of(mesh, sampled.mesh, lanes, cells), merge), sampled


def _too_many_cells(policies: Policies) -> InputError:
    return InputError(
        f"Product {policies.product.name!r} uses duration, and has too many dates and steps to follow each stay. "
        "Pay in fewer instalments or continuously, or use fewer steps in duration."
    )


def _add_lines(base: Coefficients, smoothing: Array) -> None:
    policies = base.policies
    cells, lanes = _entry_cells(policies, base.mesh)
    if not len(cells):
        return
    until = _forgotten_by(policies.take(lanes), base.mesh.edges[cells + 1, lanes])
    passed = _cells_passed(base.mesh, cells, lanes, until)
    if len(NODES) * np.bincount(lanes, passed, 1).max() > _MOST_CELLS:
        raise _too_many_cells(policies)
    held = np.zeros(len(policies))
    order = np.argsort(-passed, kind="stable")
    while len(order):
        longest = int(passed[order[0]])
        chosen, order = np.split(order, [max(_BUNDLE_CELLS // (len(NODES) * (longest + 1)), 2)])
        lines, sampled = _bundle(base, cells[chosen], lanes[chosen], longest, smoothing)
        base.lines.append((lines, sampled))
        held += np.bincount(lanes[chosen], minlength=len(policies)) * (sampled.nbytes / len(chosen))
        if held.max() > _MOST_BYTES:
            raise _too_many_cells(policies)
        for line, reason in sampled.problems.items():
            base.problems.setdefault(int(lines.placement.lanes[line]), reason)


def sample_stays(policies: Policies, model: RateModel, cuts: Cuts, step: float = 1.0) -> Coefficients:
    """As `sample`, with the lines of any stays that begin later."""
    if not _entering(policies):
        return sample(policies, model, cuts)
    durations, smoothing, speed = _probe_durations(policies, model)
    base = sample(policies, model, cuts.plus(*_cuts_for_entries(policies, model, step, durations, speed)))
    _add_lines(base, smoothing)
    return base


def with_room_for_lines(
    policies: Policies, runs: list[slice], sampler: Callable[[Policies], Coefficients]
) -> Iterator[slice]:
    """The runs of policies, split so that their lines fit the memory. The longest of each is sampled to find out."""
    for run in runs:
        size = run.stop - run.start
        if size > 1 and _entering(policies):
            longest = run.start + np.argmax((policies.horizon - policies.start)[run])
            cells = sum(lines.mesh.widths.size for _, lines in sampler(policies.take(np.array([longest]))).lines)
            size = max(_CHUNK_CELLS // max(cells, 1), 1)
        yield from (slice(start, min(start + size, run.stop)) for start in range(run.start, run.stop, size))
