"""A product's formulas at the nodes of a mesh that is fine enough for them, checked as they are evaluated."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array, kernel
from ..rates import RateModel
from . import breaks
from .formula import Formula
from .mesh import NODE_WEIGHTS, NODES, Mesh
from .policies import Policies
from .product import Payment, Window

MAX_INTENSITY = 1e4
_ROUNDS = 30
_CUBIC = 7 * NODE_WEIGHTS * np.polynomial.legendre.legval(2 * NODES - 1, [0, 0, 0, 1])
_LIMITS = {"intensity": (0.0, MAX_INTENSITY), "probability": (0.0, 1.0), "amount": (-1e300, 1e300)}


@kernel
def _admit(values: Array, edges: Array, start: Array, end: Array, low: float, high: float, marks: Array) -> int:
    """Zero the values outside their window. Mark cells that a cubic fits badly with 1, and bad values with 2."""
    worst = 0
    for state in range(len(values)):
        for cell in range(values.shape[1]):
            first, second, third, fourth = (
                values[state, cell, 0],
                values[state, cell, 1],
                values[state, cell, 2],
                values[state, cell, 3],
            )
            left, right, row = edges[cell], edges[cell + 1], marks[cell]
            for lane in range(len(start)):
                width, middle = right[lane] - left[lane], 0.5 * (right[lane] + left[lane])
                inside = (width > 0) & (middle > start[lane]) & (middle < end[lane])
                a, b = (first[lane] if inside else 0.0), (second[lane] if inside else 0.0)
                c, d = (third[lane] if inside else 0.0), (fourth[lane] if inside else 0.0)
                first[lane], second[lane], third[lane], fourth[lane] = a, b, c, d
                cubic = abs(_CUBIC[0] * (a - d) + _CUBIC[1] * (b - c))
                rough = (cubic > 1e-4 * (abs(b) + abs(c))) & (cubic * width > 1e-9)
                fine = (a >= low) & (b >= low) & (c >= low) & (d >= low)
                fine &= (a <= high) & (b <= high) & (c <= high) & (d <= high)
                row[lane] = np.int64(rough) if fine else 2
                worst |= row[lane]
        if worst:
            break
    return worst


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
        self._evaluate = breaks.evaluator(self.policies, self.model, self.mesh.times)
        for each in product.transitions:
            label = f"from {product.states[each.source]} to {product.states[each.target]}"
            values = self._on_nodes(each.intensity, each.window, "intensity", label)
            earlier = self.intensities.get((each.source, each.target))
            self.intensities[each.source, each.target] = values if earlier is None else earlier + values
        for payment in product.payments:
            label = f"of {payment.name!r}"
            if payment.chance:
                role = "probability" if payment.form == "transition" else "intensity"
                self.chances[payment] = self._on_nodes(payment.chance, payment.window, role, label)
            if payment.is_dated:
                self.profiles[payment] = self._on_edges(payment, label)
            else:
                self.profiles[payment] = [
                    self._on_nodes(t.profile, payment.window, "amount", label) for t in payment.terms
                ]
        del self._evaluate

    def _on_nodes(self, formula: Formula, window: Window, role: str, label: str) -> Array:
        value, times = self._evaluate(formula), self.mesh.times
        values = np.empty((len(value) if np.ndim(value) == 4 else 1, *times.shape))
        values[:] = value
        marks, limits = np.empty(self.mesh.widths.shape, np.int64), (*self.policies.window(window), *_LIMITS[role])
        if _admit(values, self.mesh.edges, *limits, marks):
            for state in range(len(values)):
                if _admit(values[state : state + 1], self.mesh.edges, *limits, marks):
                    self._reject(values[state], times, role, label)
                    self.rough[f"{role} {label}"] = self.rough.get(f"{role} {label}", False) | (marks == 1)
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
            value, age = values[at], self.policies.age[lane] + times[at]
            what = "undefined" if np.isnan(value) else "infinite" if np.isinf(value) else f"{value:.4g}"
            what = f"negative ({what})" if value < 0 == low else what
            wanted = "finite" if role == "amount" else f"between 0 and {high:g}"
            remedy = "check the formula, the policy's parameters and the ages that its table covers"
            self.problems.setdefault(
                int(lane), f"the {role} {label} is {what} at age {age:.2f}, and must be {wanted}; {remedy}"
            )
        values[bad] = 0


def common_knots(model: RateModel, horizon: float, step: float) -> Array:
    """The model's knots, and multiples of `step`."""
    return np.union1d(model.knots(math.ceil(horizon) + 1), np.arange(0, horizon, step))


def sample(
    policies: Policies, model: RateModel, step: float = 1.0, points: Array | None = None, ends: Array | None = None
) -> Sample:
    """Sample on cells of at most `step` years, through each lane's `points`, and on to `ends` if those are later."""
    ends = policies.horizon if ends is None else ends
    knots = common_knots(model, float(ends.max()), step)
    cuts = [policies.horizon[:, None], *breaks.declared(policies), *([] if points is None else [points])]
    mesh = Mesh.through(knots, cuts, ends)
    for _ in range(_ROUNDS):
        if not (more := breaks.hidden(policies, model, mesh)):
            break
        cuts += more
        mesh = Mesh.through(knots, cuts, ends)
    for remaining in range(_ROUNDS, -1, -1):
        result = Sample(policies, model, mesh)
        rough = np.any([np.zeros(mesh.widths.shape, bool), *result.rough.values()], axis=0) if result.rough else False
        if not np.any(rough):
            break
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


def chunks(policies: Policies, model: RateModel, nodes: int = 12_000) -> list[slice]:
    """Runs of policies, sorted by horizon, that have about this many cells between them and so fit the cache."""
    product = policies.product
    per_year = 1 + sum(payment.per_year for payment in product.payments if payment.form == "instalments")
    per_year += any(node.operation in ("table", "floor") for node in product.nodes)
    per_year *= max(model.dimension // 3, 1) if product.depends_on_interest else 1
    runs, start = [], 0
    while start < len(policies):
        ahead = policies.horizon[min(start + 2048, len(policies)) - 1]
        size = 16 * int(np.clip(nodes / (ahead * per_year + 3) / 16, 2, 128))
        runs.append(slice(start, min(start + size, len(policies))))
        start += size
    return runs
