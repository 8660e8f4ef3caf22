"""A product's formulas at the nodes of a mesh that is fine enough for them, checked as they are evaluated."""

import math
from dataclasses import dataclass, field

import numpy as np

from ...arrays import Array, kernel
from ...rates import RateModel
from ...simd import WIDTH
from ..products.formula import ONE, Formula
from ..products.policies import Policies
from ..products.product import Payment, Window
from . import breaks
from .mesh import NODE_WEIGHTS, NODES, Mesh

MAX_INTENSITY = 1e4  # a year: a mean stay of under an hour
_ROUNDS = 30  # of halving a cell, from a year down to EDGE
# A cell is split if its cubic term is over this share of its values. The solver's error goes with about its square.
_ROUGH = 1e-4
_NEGLIGIBLE = 1e-9  # unless that term, integrated over the cell, is less than this
_CUBIC = 7 * NODE_WEIGHTS * np.polynomial.legendre.legval(2 * NODES - 1, [0, 0, 0, 1])
_LIMITS = {"intensity": (0.0, MAX_INTENSITY), "probability": (0.0, 1.0), "amount": (-1e300, 1e300)}


@kernel
def _admit(source: Array, inside: Array, widths: Array, low: float, high: float, values: Array, marks: Array) -> bool:
    """Copy `source` [cell, node, lane] where `inside`, else zero. Mark the cells that a cubic fits badly.

    Returns whether any is marked, or has a value outside the limits.
    """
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
            rough = (cubic > _ROUGH * (abs(second[lane]) + abs(third[lane]))) & (cubic * width[lane] > _NEGLIGIBLE)
            row[lane] = rough
            trouble |= np.int64(rough)
    return bool(trouble)


@dataclass(eq=False)
class Sample:
    """Values indexed [rate state or 1, cell, node, lane]. Those of dated payments have one node at each edge.

    A lane with an entry in `problems` holds zeros in place of its bad values.
    """

    policies: Policies
    model: RateModel
    mesh: Mesh
    intensities: dict[tuple[int, int], Array] = field(default_factory=dict)
    chances: dict[Payment, Array] = field(default_factory=dict)
    profiles: dict[Payment, list[Array]] = field(default_factory=dict)
    problems: dict[int, str] = field(default_factory=dict)
    rough: dict[str, Array] = field(default_factory=dict)

    def __post_init__(self) -> None:
        product = self.policies.product
        self._inside = dict[Window, Array]()
        self._evaluate = breaks.evaluator(self.policies, self.model, self.mesh.times)
        for transition in product.transitions:
            label = f"from {product.states[transition.source]} to {product.states[transition.target]}"
            values = self._on_nodes(transition.intensity, transition.window, "intensity", label)
            earlier = self.intensities.get((transition.source, transition.target))
            self.intensities[transition.source, transition.target] = values if earlier is None else earlier + values
        for payment in product.payments:
            label = f"of {payment.name!r}"
            if payment.chance:
                role = "probability" if payment.form == "transition" else "intensity"
                self.chances[payment] = self._on_nodes(payment.chance, payment.window, role, label)
            if payment.is_dated:
                self.profiles[payment] = self._on_edges(payment, label)
            else:
                self.profiles[payment] = [
                    self._on_nodes(term.profile, payment.window, "amount", label) for term in payment.terms
                ]
        del self._evaluate

    def _on_nodes(self, formula: Formula, window: Window, role: str, label: str) -> Array:
        mesh = self.mesh
        shape = self.mesh.times.shape
        if window not in self._inside:
            start, end = self.policies.window(window)
            self._inside[window] = (mesh.middles > start) & (mesh.middles < end) & (mesh.widths > 0)
        if formula == ONE:
            return np.broadcast_to(self._inside[window][:, None].astype(float), (1, *shape))
        value = self._evaluate(formula)
        sources = value.reshape(-1, *shape) if np.ndim(value) >= 3 else np.full((1, *shape), value)
        values = np.empty(sources.shape)
        marks = np.empty(mesh.widths.shape, bool)
        what = f"{role} {label}"
        for source, kept in zip(sources, values, strict=True):
            if _admit(source, self._inside[window], mesh.widths, *_LIMITS[role], kept, marks):
                self._reject(kept, mesh.times, role, label)
                self.rough[what] = self.rough.get(what, False) | marks
        return values

    def _on_edges(self, payment: Payment, label: str) -> list[Array]:
        due = self.mesh.count_on_edges(self.policies.due_dates(payment)) / payment.per_year
        times = self.mesh.edges[:, None]
        evaluate = breaks.evaluator(self.policies, self.model, times)
        profiles = [np.where(due > 0, evaluate(term.profile), 0.0).reshape(-1, *due.shape) for term in payment.terms]
        for profile in profiles:
            for values in profile:
                self._reject(values, times, "amount", label)
        return [profile * due for profile in profiles]

    def _reject(self, values: Array, times: Array, role: str, label: str) -> None:
        low, high = _LIMITS[role]
        bad = ~((values >= low) & (values <= high))
        for lane in np.flatnonzero(bad.any(axis=(0, 1))):
            at = (*np.argwhere(bad[..., lane])[0], lane)
            value = values[at]
            age = self.policies.age[lane] + times[at]
            what = _in_words(value, low)
            wanted = "finite" if role == "amount" else f"between 0 and {high:g}"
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


def common_knots(model: RateModel, horizon: float, step: float) -> Array:
    """The model's knots, and multiples of `step`."""
    return np.union1d(model.knots(math.ceil(horizon) + 1), np.arange(0, horizon, step))


def sample(
    policies: Policies, model: RateModel, step: float = 1.0, points: Array | None = None, ends: Array | None = None
) -> Sample:
    """Sample on cells of at most `step` years, through each lane's `points`, and on to `ends` if those are later."""
    ends = policies.horizon if ends is None else ends
    knots = common_knots(model, float(ends.max()), step)
    cuts = [policies.horizon[:, None], *breaks.declared(policies)]
    if points is not None:
        cuts.append(points)
    mesh = Mesh.through(knots, cuts, ends)
    for _ in range(_ROUNDS):
        if not (more := breaks.hidden(policies, model, mesh)):
            break
        cuts += more
        mesh = Mesh.through(knots, cuts, ends)
    for remaining in range(_ROUNDS, -1, -1):
        result = Sample(policies, model, mesh)
        if not result.rough:
            break
        rough = np.logical_or.reduce(list(result.rough.values()))
        rough[:, list(result.problems)] = False
        cell, lane = np.nonzero(rough)
        if not len(lane) or not remaining or len(mesh.edges) > breaks.MAX_STEPS:
            break
        cuts.append(breaks.by_lane(mesh.edges[cell, lane] + mesh.widths[cell, lane] / 2, lane, len(policies)))
        mesh = Mesh.through(knots, cuts, ends)
    for what, marks in result.rough.items():
        for cell, lane in np.argwhere(marks):
            age = policies.age[lane] + mesh.edges[cell, lane]
            result.problems.setdefault(
                int(lane), f"the {what} is infinite or varies too fast near age {age:.2f}; check the formula"
            )
    return result


def chunks(policies: Policies, model: RateModel, cells: int = 40_000) -> list[slice]:
    """Runs of policies, sorted by horizon, that have about this many cells between them and so fit the cache."""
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
