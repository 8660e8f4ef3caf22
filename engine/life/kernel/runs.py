"""Calls a product's generated functions on its policies, and hands back those whose estimated error is too large."""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...parallel import side_by_side
from ...rates import RateModel
from ...vector.calls import Calls, Function, Renamed
from ...vector.traced import LANES
from ..products.amounts import Amount
from ..products.policies import Policies
from ..stress.shocks import NO_SHOCK, Shock
from ..technical import on_basis, technical_rates
from . import facts
from .backward import write_technical
from .chances import write_chances, write_rate_slots
from .coefficients import write_coefficients, write_ripples, write_sums
from .edges import UnsuitedError
from .facts import Fact
from .formulas import Constant
from .interest import Periods
from .judging import TOLERANCE, write_comparison
from .kinks import write_kinks
from .mesh import MOST_KINKS, write_mesh, write_stay_ranges
from .plan import Plan
from .ripples import ripple_of
from .rules import COARSE, FINE, Rule

INACCURATE = "have a formula that is out of range or changes too fast, or stays of under a few weeks"
_CELLS_A_YEAR = (1, 3, 12)  # at least: a policy that fails is tried again on shorter cells, and with every knot
_PATIENCE = 4  # two cohorts merge when so many times the size of one has passed; at 3, some Danish policies fail
_MOST_STEPS_A_YEAR = 400  # daily steps, and a few more
_WORK_AT_ONCE = 3e7  # years times rows, which take about half a second
_MOST_AT_ONCE = 16_384  # policies, whose facts then stay in the cache
_MOST_GROUPS = 16  # in one run, where each has its own totals of a megabyte or two
# Arrays of these sizes are large, and no entry is read before it is written
_WRITTEN_FIRST = ("cells", "kept cells", "years")

function = lru_cache(maxsize=1024)(Function.of)


def check_models(plan: Plan, models: Sequence[RateModel]) -> None:
    if plan.rows.uses_rate and any(model.time_scale for model in models):
        raise UnsuitedError("use r on a chain with a time scale")


def hazard_settings(plan: Plan, shock: Shock = NO_SHOCK, has_options: bool = True) -> Array:
    """For each of the plan's hazards: its factor, the most that a lapse may fall by, and what may be added to it."""
    settings = [
        (
            shock.factor_on_move(each.move, each.risk) * (has_options or not each.is_option),
            min(shock.lapse_limit, facts.NEVER),
            -shock.persistence if each.risk == "recovery" else shock.catastrophe,
        )
        for each in plan.hazards
    ]
    return np.array(settings).reshape(-1, 3)


def _most_cells(plan: Plan, policies: Policies, periods: int, cells_a_year: int) -> int:
    """A bound. Each lane's single times may fall in other periods than its neighbours'."""
    years = float(np.max(policies.horizon - policies.start, initial=0)) + 2
    single = LANES * (len(plan.edges.points) + len(plan.edges.durations) + MOST_KINKS + 2)
    regular = periods + cells_a_year * years
    for steps in plan.edges.steps:
        per_year = steps.per_year.value if steps.left else steps.per_year.value.of(policies).max()
        regular += periods + min(per_year, _MOST_STEPS_A_YEAR) * years
    return math.ceil((single + regular) * (1 + len(plan.edges.durations) * plan.has_stays))


def _find(policies: Policies, tariff: Policies | None, key: Hashable) -> Array | None:
    """The array of a fact or a constant. As a method, it would make a cycle that keeps each run's arrays in memory."""
    if isinstance(key, Fact) and key.function is facts.on_tariff:
        assert tariff is not None
        return key.arguments[0].of(tariff)
    if isinstance(key, Fact):
        return key.of(policies)
    return key.function(key.owner) if isinstance(key, Constant) else None


class Run:
    """The calls for some policies, which fill up their last pack with copies that have no lives.

    It starts with those that every use needs: the mesh, the technical basis, and the coefficients for both rules.
    """

    def __init__(self, plan: Plan, policies: Policies, periods: Periods, cells_a_year: int) -> None:
        self.plan = plan
        self.size = len(policies)
        self.packs = -(-self.size // LANES)
        places = np.arange(self.packs * LANES)
        padded = policies.take(np.minimum(places, self.size - 1))
        self.policies = replace(padded, count=padded.count * (places < self.size))
        self._tariff = on_basis(self.policies) if plan.technical else None
        self._find = partial(_find, self.policies, self._tariff)
        self.periods = periods
        self._model: RateModel | None = None
        self._chains = dict[Rule, Hashable]()
        self.horizon = max(float(each.horizon.max()) for each in (self.policies, self._tariff) if each is not None)
        self._given = periods.until(self.horizon)
        self.count: int = self._given["periods"]
        views = [(plan, self.policies), *([(plan.technical, self._tariff)] if plan.technical and self._tariff else [])]
        cells = sum(_most_cells(*view, self.count, cells_a_year) for view in views)
        self._given |= {"packs": self.packs, "cells": cells, "cells and 1": cells + 1, "kept cells": 0}
        self._given |= {"cells a year": np.array([cells_a_year]), "patience": _PATIENCE * cells_a_year}
        self._given["ring"] = self._ring(is_tight=cells_a_year == 1 and not plan.edges.is_smooth_in_duration)
        self.calls = Calls(self._given, self._find, _WRITTEN_FIRST)

    def _add(self, calls: Calls, plan: Plan, written: Function, own: Mapping[Any, Any], only_if: Hashable) -> None:
        """A function of the technical basis reads its facts from the policies on that basis."""
        keys = [each.key for each in written.arguments if isinstance(each.key, Fact) and plan is not self.plan]
        calls.add(written, {key: Renamed(Fact(facts.on_tariff, (key,))) for key in keys} | dict(own), only_if)

    def _add_mesh(self, calls: Calls, with_kinks: bool, only_if: Hashable = None) -> None:
        calls.add(function(write_mesh, self.plan, with_kinks), only_if=only_if)
        for plan in self._with_stays:
            self._add(calls, plan, function(write_stay_ranges, plan), {}, only_if)

    @property
    def _with_stays(self) -> list[Plan]:
        return [plan for plan in (self.plan, self.plan.technical) if plan and plan.has_stays]

    def _ring(self, is_tight: bool) -> int:
        """How many cells' stays are followed at once, from a first pass, with room for the cells that kinks add."""
        if not self._with_stays:
            return 1
        calls = Calls(self._given | {"ring": self._given["cells"]}, self._find, _WRITTEN_FIRST)
        self._add_mesh(calls, with_kinks=False)
        calls.run(self.packs)
        self._given |= {key: array for key, array in calls.arrays.items() if isinstance(key, Fact)}
        return int(calls.arrays["most followed"]) + (MOST_KINKS // 2 if is_tight else LANES * MOST_KINKS // 2)

    def add_technical(self, plan: Plan, rule: Rule, rates: Array, only_if: Hashable = None) -> None:
        """Today's values are then in ("technical", rule)."""
        self.calls.arrays.setdefault("force", np.log1p(rates))
        own = {"values": Renamed(("technical", rule)), "settings": hazard_settings(plan)}
        self._add(self.calls, plan, function(write_coefficients, plan, rule, rule is COARSE), {}, only_if)
        if plan.sums:
            self._add(self.calls, plan, function(write_sums, plan, rule), {}, only_if)
        self._add(self.calls, plan, function(write_technical, plan, rule), own, only_if)

    def turn_to(self, model: RateModel) -> None:
        """Add the calls that ready the payments for this model's prices, unless they are ready."""
        plan = self.plan
        if self._model is model or (self._model and not self.periods.rippled):
            return
        self._model = model
        ripple = ripple_of(model, plan.product.tax) if self.periods.rippled else None
        own = {"ripple size": 1} if ripple is None else {"ripple": ripple, "ripple size": ripple.size}
        if plan.may_ripple:
            self.calls.add(function(write_ripples, plan), own)
        if plan.sums:
            for rule in (FINE, COARSE):
                self.calls.add(function(write_sums, plan, rule), own)

    def add_chances(self, rule: Rule, interest: Mapping[Any, Any], chain: Hashable) -> None:
        """Add the calls that solve for this `chain` by itself, unless they were the last to be added for the rule."""
        if self.plan.rows.uses_rate and self._chains.get(rule) != chain:
            self._chains[rule] = chain
            for write in (write_rate_slots, write_chances):
                self.calls.add(function(write, self.plan, rule), interest)

    def compare(self, fine: Hashable, coarse: Hashable, columns: int) -> None:
        self.calls.add(function(write_comparison, columns), {"values": Renamed(fine), "other values": Renamed(coarse)})

    def prepare(self, rates: Array | None = None) -> "Run":
        """Add the calls that every use needs. Policies that are already on their technical basis bring its `rates`."""
        tariff = self.plan if self.plan.product.is_tariff else self.plan.technical
        if tariff:
            rates = technical_rates(self.policies) if rates is None else np.append(rates, np.zeros(-len(rates) % LANES))
        self._add_mesh(self.calls, with_kinks=False)
        if tariff and rates is not None:
            self.add_technical(tariff, FINE, rates)
        curved = [plan for plan in (self.plan, self.plan.technical) if plan and plan.edges.curved]
        for plan in curved:
            self._add(self.calls, plan, function(write_kinks, plan, FINE, plan is curved[0]), {}, None)
        if curved:
            self._add_mesh(self.calls, with_kinks=True, only_if="has kinks")
        if tariff and rates is not None:
            if curved:
                self.add_technical(tariff, FINE, rates, only_if="has kinks")
            self.add_technical(tariff, COARSE, rates)
            self.compare(("technical", FINE), ("technical", COARSE), len(Amount))
        if tariff is not self.plan:
            for rule in (FINE, COARSE):
                self.calls.add(function(write_coefficients, self.plan, rule, rule is COARSE))
        return self

    def by_policy(self, key: Hashable) -> Array:
        """An array [pack, ..., lane] of the calls, as [..., policy]."""
        values = np.moveaxis(self.calls.arrays[key], 0, -2)
        return values.reshape(*values.shape[:-2], -1)[..., : self.size]

    def finish(self) -> Array:
        """Make the calls, and return each policy's estimated error."""
        self.calls.run(self.packs)
        return self.by_policy("errors")


class Attempt(NamedTuple):
    """The `rows` that one run had, their estimated `errors`, and what it `found`."""

    rows: Array
    errors: Array
    found: Any

    @property
    def accepted(self) -> Array:
        return self.errors <= TOLERANCE


def work_a_year(plan: Plan, model: RateModel | None = None) -> float:
    """Of one solution, in rows that are not rated. A rated row costs half as much for each state of the rate."""
    rated = len(plan.rows.rated) * (model.dimension if model else 1)
    return (len(plan.holdings) + rated / 2) * (1 + plan.has_stays + 4 * plan.edges.is_smooth_in_duration)


def attempts(
    policies: Policies, a_year: float, work: Callable[[Array, int], tuple[Array, Any]], stage: str
) -> Iterator[Attempt]:
    """`work(rows, cells_a_year)` on all the policies, and again on shorter cells for those that fail.

    `a_year` is the `work_a_year` of all the solutions that it makes.
    Neighbours in a pack are alike in group, state and horizon, so that they have about the same cells and the same
    zeros.
    """
    rows = np.lexsort([policies.horizon, policies.state, policies.groups])
    cost = (float(np.mean(policies.horizon)) + 1) * a_year
    for cells_a_year in _CELLS_A_YEAR:
        size = LANES * int(np.clip(_WORK_AT_ONCE / (cost * cells_a_year), LANES, _MOST_AT_ONCE) // LANES)
        group_starts = np.flatnonzero(np.diff(policies.groups[rows])) + 1
        blocks = np.split(rows, group_starts[_MOST_GROUPS - 1 :: _MOST_GROUPS])
        chunks = [block[start : start + size] for block in blocks for start in range(0, len(block), size)]
        done = side_by_side(lambda some, cells=cells_a_year: Attempt(some, *work(some, cells)), chunks, stage)  # type: ignore[misc]
        yield from done
        rows = np.concatenate([each.rows[~each.accepted] for each in done])
        if not len(rows):
            return
