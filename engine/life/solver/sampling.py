"""A product's formulas at the nodes of a mesh that is fine enough for them, checked as they are evaluated."""

import copy
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...arrays import Array, kernel
from ...rates import RateModel
from ...simd import WIDTH
from ..products.amounts import Holding
from ..products.formula import ONE, Formula
from ..products.policies import Policies
from ..products.policy_model import Entry, Move, Stream, policy_model
from ..products.product import Payment, Transition, Window
from . import breaks
from .mesh import NODE_WEIGHTS, NODES, Mesh
from .placement import Lines

MAX_INTENSITY = 1e4  # a year: a mean stay of under an hour
CACHED_CELLS = 40_000  # about as many as fit the cache
_ROUNDS = 30  # of halving a cell, from a year down to EDGE
# A cell is split if its cubic term is over this share of its values. The solver's error goes with about its square.
_ROUGH = 1e-4
_ROUGH_ON_LINES = 3e-3  # their values are only integrated, and four Gauss nodes do that to 1e-8 even so
# An exponential whose argument moves by more than this between a cell's nodes can hide a peak or a step from them,
# unless that argument stays far from zero.
STEEPEST = 3.0
FAR = 30.0
_NARROWEST = 1e-4  # years: a cell of an hour is not split on that suspicion alone
_NEGLIGIBLE = 1e-9  # a cell is never split for a term that, integrated over it, is less than this
_CUBIC = 7 * NODE_WEIGHTS * np.polynomial.legendre.legval(2 * NODES - 1, [0, 0, 0, 1])
_AT_MIDDLE = np.linalg.inv(np.vander(NODES - 0.5))[-1]  # the weights that give a cubic's value there
LIMITS = {
    "intensity": (0.0, MAX_INTENSITY),
    "probability": (0.0, 1.0),
    "amount": (-1e300, 1e300),
    "growth": (-1.0, 1.0),
}


@kernel
def _admit(
    source: Array, inside: Array, widths: Array, limits: tuple[float, float, float], values: Array, marks: Array
) -> bool:
    """Copy `source` [cell, node, lane] where `inside`, else zero. Mark the cells that a cubic fits badly.

    Returns whether any is marked, or has a value outside the first two `limits`. The third is on the roughness.
    """
    low, high, roughness = limits
    trouble = np.int64(0)
    for cell in range(len(widths)):
        for node in range(4):
            given = source[cell, node]
            kept = values[cell, node]
            within = inside[cell]
            for lane in range(len(within)):
                value = given[lane]
                value = value if within[lane] else 0.0
                kept[lane] = value
                trouble |= np.int64(not value >= low) | np.int64(value > high)
        first = values[cell, 0]
        second = values[cell, 1]
        third = values[cell, 2]
        fourth = values[cell, 3]
        width = widths[cell]
        row = marks[cell]
        for lane in range(len(row)):
            cubic = abs(_CUBIC[0] * (first[lane] - fourth[lane]) + _CUBIC[1] * (second[lane] - third[lane]))
            rough = (cubic > roughness * (abs(second[lane]) + abs(third[lane]))) & (cubic * width[lane] > _NEGLIGIBLE)
            row[lane] = rough
            trouble |= np.int64(rough)
    return bool(trouble)


@dataclass(eq=False)
class Coefficients:
    """A policy model's formulas as numbers [rate state or 1, cell, node, lane]. A dated payment's are on the edges.

    Attributes:
        of_lines: Whether it follows later stays, and so has only the duration-dependent states.
        intensities: By move. The `entries` of a move add up to it.
        factors: The entries of the model's growth and jumps. One that is plainly 1 at a jump is left out.
        chances: The probability or the intensity of each payment that has one.
        profiles: By stream.
        problems: By lane. Such a lane holds zeros in place of its bad values.
        rough: For each formula that a cubic fits badly, the cells where it does.
        lines: The coefficients along the later stays of these policies.
    """

    policies: Policies
    model: RateModel
    mesh: Mesh
    of_lines: bool = False
    intensities: dict[Move, Array] = field(default_factory=dict)
    entries: dict[Transition, Array] = field(default_factory=dict)
    factors: dict[Entry, Array] = field(default_factory=dict)
    chances: dict[Payment, Array] = field(default_factory=dict)
    profiles: dict[Stream, Array] = field(default_factory=dict)
    problems: dict[int, str] = field(default_factory=dict)
    rough: dict[str, Array] = field(default_factory=dict)
    lines: list[tuple[Lines, "Coefficients"]] = field(default_factory=list)

    def __post_init__(self) -> None:
        product = self.policies.product
        self.policy_model = policy_model(product)
        self.states = product.clocked_states if self.of_lines else product.live_states
        self._inside = dict[Window, Array]()
        self._known = dict[object, Array]()
        self._evaluate = breaks.evaluator(self.policies, self.model, self.mesh.times)
        self._evaluate_in_middles = breaks.evaluator(self.policies, self.model, self.mesh.middles[:, None])
        self._evaluate_on_edges = breaks.evaluator(self.policies, self.model, self.mesh.edges[:, None])
        for transition in product.transitions:
            if transition.source in self.states:
                self._add_transition(transition)
        for stream in self.policy_model.streams:
            if self.holdings_of(stream):
                self._add_stream(stream)
        for state in self.policy_model.growth.keys() & self.states:
            for entry in self.policy_model.growth[state]:
                role = "growth" if entry.to == entry.of else "amount"
                label = f"of the benefits in {product.states[state]}"
                self.factors[entry] = self._on_nodes(entry.formula, Window(), role, label)
        del self._evaluate, self._evaluate_in_middles, self._evaluate_on_edges, self._known

    @property
    def nbytes(self) -> int:
        """The memory that the numbers take. An array that serves several formulas counts once."""
        kinds = self.intensities, self.entries, self.factors, self.chances, self.profiles
        return sum({id(array): array.nbytes for kind in kinds for array in kind.values()}.values())

    def holdings_of(self, stream: Stream) -> list[Holding]:
        """The stream's holdings in the states that are followed here."""
        return [holding for holding in stream.holdings if holding.state in self.states]

    def _add_transition(self, transition: Transition) -> None:
        names = self.policies.product.states
        move = transition.source, transition.target
        label = f"from {names[transition.source]} to {names[transition.target]}"
        values = self._on_nodes(transition.intensity, transition.window, "intensity", label)
        self.entries[transition] = values
        self.intensities[move] = self.intensities[move] + values if move in self.intensities else values
        for entry in self.policy_model.jumps[move]:
            if entry.formula != ONE and entry not in self.factors:
                self.factors[entry] = self._on_nodes(entry.formula, transition.window, "amount", label)

    def _add_stream(self, stream: Stream) -> None:
        payment = stream.payment
        label = f"of {payment.name!r}"
        if payment.chance:
            role = "probability" if payment.form == "transition" else "intensity"
            self.chances[payment] = self._on_nodes(payment.chance, payment.window, role, label)
        if payment.is_dated:
            self.profiles[stream] = self._on_edges(stream, label)
        else:
            transitions = self.policies.product.transitions_of(payment.states[0], payment.target)
            only_if = tuple(each.window for each in transitions)
            self.profiles[stream] = self._on_nodes(stream.profile, payment.window, "amount", label, only_if)

    def on_model(self, model: RateModel) -> "Coefficients":
        """The coefficients, to be discounted on another model. No formula may use `r`."""
        other = copy.copy(self)
        other.model = model
        return other

    def is_open(self, window: Window) -> Array:
        """By cell and lane."""
        if window not in self._inside:
            mesh = self.mesh
            start, end = self.policies.window(window)
            self._inside[window] = (mesh.middles > start) & (mesh.middles < end) & (mesh.widths > 0)
        return self._inside[window]

    def _on_nodes(
        self, formula: Formula, window: Window, role: str, label: str, only_if: tuple[Window, ...] = ()
    ) -> Array:
        """Zero outside the window, and outside all of `only_if` where there are any."""
        key = formula, window, role, only_if
        if key not in self._known:
            inside = self.is_open(window)
            if only_if and formula != ONE:
                inside = inside & np.any([self.is_open(each) for each in only_if], axis=0)
            self._known[key] = self._evaluated(formula, inside, role, label)
        return self._known[key]

    def _may_hide_peak(self, formula: Formula) -> Array:
        """By cell and lane: whether the formula may do between the nodes what its cubic term does not show.

        A peak in the middle of a cell has no cubic term, but its value there is off the cubic. A narrower one may show
        nowhere, but the argument of its exponential does.
        """
        mesh = self.mesh

        def by_state(values: Array, like: Array) -> Array:
            return (values + np.zeros(like.shape)).reshape(-1, *like.shape)

        with np.errstate(all="ignore"):
            values = by_state(self._evaluate(formula), mesh.times)
            middles = by_state(self._evaluate_in_middles(formula), mesh.middles[:, None])[:, :, 0]
            miss = np.abs(middles - _AT_MIDDLE @ values)
            share = (_ROUGH_ON_LINES if self.of_lines else _ROUGH) ** (4 / 3)
            hides = ((miss > share * np.abs(values).max(axis=2)) & (miss * mesh.widths > _NEGLIGIBLE)).any(axis=0)
            for exponent in breaks.exponents(formula):
                arguments = by_state(self._evaluate(exponent), mesh.times)
                low, high = arguments.min(axis=2), arguments.max(axis=2)
                change = high - low
                is_steep = (change > STEEPEST) & (high + change > -FAR) & (low - change < FAR)
                hides |= is_steep.any(axis=0) & (mesh.widths > _NARROWEST)
        return hides

    def _evaluated(self, formula: Formula, inside: Array, role: str, label: str) -> Array:
        mesh = self.mesh
        shape = self.mesh.times.shape
        if formula == ONE:
            return np.broadcast_to(inside[:, None].astype(float), (1, *shape))
        what = f"{role} {label}"
        if not breaks.only_steps(formula) and (hides := self._may_hide_peak(formula) & inside).any():
            self.rough[what] = self.rough.get(what, False) | hides
        if breaks.only_steps(formula):
            value = self._evaluate_in_middles(formula)
            value = np.repeat(value, len(NODES), axis=-2) if np.ndim(value) >= 3 else value
        else:
            value = self._evaluate(formula)
        sources = value.reshape(-1, *shape) if np.ndim(value) >= 3 else np.full((1, *shape), value)
        values = np.empty(sources.shape)
        marks = np.empty(mesh.widths.shape, bool)
        limits = (*LIMITS[role], _ROUGH_ON_LINES if self.of_lines else _ROUGH)
        for source, kept in zip(sources, values, strict=True):
            if _admit(source, inside, mesh.widths, limits, kept, marks):
                self._reject(kept, mesh.times, role, label)
                self.rough[what] = self.rough.get(what, False) | marks
        return values

    def _on_edges(self, stream: Stream, label: str) -> Array:
        payment = stream.payment
        if payment.dating not in self._known:
            self._known[payment.dating] = self.mesh.count_on_edges(self.policies.due_dates(payment)) / payment.per_year
        due = self._known[payment.dating]
        if stream.profile == ONE:
            return due[None]
        profile = np.where(due > 0, self._evaluate_on_edges(stream.profile), 0.0).reshape(-1, *due.shape)
        for values in profile:
            self._reject(values, self.mesh.edges[:, None], "amount", label)
        return profile * due

    def _reject(self, values: Array, times: Array, role: str, label: str) -> None:
        low, high = LIMITS[role]
        bad = ~((values >= low) & (values <= high))
        for lane in np.flatnonzero(bad.any(axis=(0, 1))):
            at = (*np.argwhere(bad[..., lane])[0], lane)
            value = values[at]
            age = self.policies.age[lane] + times[at]
            what = _in_words(value, low)
            wanted = "finite" if role == "amount" else f"between {low:g} and {high:g}"
            remedy = "check the formula, the policy's parameters and the ages that its table covers"
            self.problems.setdefault(
                int(lane), f"the {role} {label} is {what} at age {age:.2f}, and must be {wanted}; {remedy}"
            )
        values[bad] = 0


def _in_words(value: float, low: float) -> str:
    if np.isnan(value):
        return "undefined"
    text = "infinite" if np.isinf(value) else f"{value:.4g}"
    return f"negative ({text})" if value < 0 == low else text


class Cuts(NamedTuple):
    """Where meshes must have edges: common `knots`, and each lane's `points`. They run until `ends`."""

    knots: Array
    points: list[Array]
    ends: Array

    @classmethod
    def of(cls, policies: Policies, model: RateModel, step: float, ends: Array | None = None) -> "Cuts":
        """The model's knots, multiples of `step`, and the breaks that the product declares."""
        ends = policies.horizon if ends is None else ends
        horizon = float(ends.max())
        steps = np.arange(math.floor(min(policies.start.min(), 0) / step), horizon / step) * step
        knots = np.union1d(model.knots(math.ceil(horizon) + 1), steps)
        return cls(knots, [policies.horizon[:, None], *breaks.declared(policies)], ends)

    def plus(self, *points: Array) -> "Cuts":
        """With more points."""
        return self._replace(points=[*self.points, *points])

    def mesh(self, policies: Policies) -> Mesh:
        """From where the policies start."""
        return Mesh.through(self.knots, self.points, self.ends, policies.start)


def with_hidden_breaks(policies: Policies, model: RateModel, cuts: Cuts, by_duration: bool) -> tuple[Cuts, Mesh]:
    """The cuts with all that `breaks.hidden` finds, and their mesh."""
    mesh = cuts.mesh(policies)
    for _ in range(_ROUNDS):
        if not (more := breaks.hidden(policies, model, mesh, by_duration)):
            break
        cuts = cuts.plus(*more)
        mesh = cuts.mesh(policies)
    return cuts, mesh


def sample(policies: Policies, model: RateModel, cuts: Cuts, of_lines: bool = False) -> Coefficients:
    """Coefficients on the cells between the cuts, split wherever a formula breaks or is rough."""
    cuts, mesh = with_hidden_breaks(policies, model, cuts, by_duration=of_lines)
    for remaining in range(_ROUNDS, -1, -1):
        result = Coefficients(policies, model, mesh, of_lines)
        if not result.rough:
            break
        rough = np.logical_or.reduce(list(result.rough.values()))
        rough[:, list(result.problems)] = False
        cell, lane = np.nonzero(rough)
        if not len(lane) or not remaining or len(mesh.edges) > breaks.MAX_STEPS:
            break
        cuts = cuts.plus(breaks.by_lane(mesh.middles[cell, lane], lane, len(policies)))
        cuts, mesh = with_hidden_breaks(policies, model, cuts, by_duration=of_lines)
    for what, marks in result.rough.items():
        for cell, lane in np.argwhere(marks):
            age = policies.age[lane] + mesh.edges[cell, lane]
            result.problems.setdefault(
                int(lane), f"the {what} is infinite or varies too fast near age {age:.2f}; check the formula"
            )
    return result


def chunks(policies: Policies, model: RateModel, cells: int = CACHED_CELLS) -> list[slice]:
    """Runs of policies, sorted by horizon, that have about this many cells between them."""
    np.empty(30 * 2**20, np.uint8)  # once a block this large is freed, glibc keeps a chunk's memory for the next
    work = policies.cells
    if policies.product.depends_on_interest:
        work = work * max(model.dimension // 3, 1)
    runs = []
    start = 0
    while start < len(policies):
        typical = work[min(start + 512, len(policies)) - 1]
        size = WIDTH * int(np.clip(cells / typical / WIDTH, 2, 128))
        runs.append(slice(start, min(start + size, len(policies))))
        start += size
    return runs
