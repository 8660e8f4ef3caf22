"""Sums over policies that can be added across batches, and the result that follows from them."""

import datetime
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from itertools import zip_longest
from typing import NamedTuple, TypeVar

from ..engine.arrays import Array
from ..engine.life.fast_path import FastPath
from ..engine.life.kernel.runs import INACCURATE
from ..engine.life.products.product import KINDS, Kind
from ..engine.life.scenario import Scenario
from ..engine.life.tally import CHANGE, SIGNS, added
from ..schemas.valuation import (
    GroupTotal,
    GuaranteeTotal,
    PastCurve,
    ScenarioReserve,
    ScenarioTotal,
    Sharing,
    StateTotal,
    TypicalChain,
    ValuationResult,
)
from .groups import Group, label_of
from .past_curve import Exposure
from .typical_chain import typical_chain

Figures = dict[str, float]  # by name; a product has only those that apply to it
_Key = TypeVar("_Key", bound=Hashable)
_REQUIRED = "in scenario "
ON_TYPICAL_CHAIN = "on typical chain"


class Cell(NamedTuple):
    """The finest division of the policies in any result. The technical rate is rounded to a basis point."""

    product: str
    state: str
    technical_rate: float | None
    group: Group


class Line(NamedTuple):
    """The finest division of the cash flows."""

    product: str
    group: Group
    payment: str
    kind: Kind
    is_discretionary: bool


def in_scenario(scenario: Scenario) -> str:
    """The name of the figure that has the reserve in it."""
    return _REQUIRED + scenario.name if scenario.is_required else ON_TYPICAL_CHAIN


def summed(entries: Iterable[tuple[_Key, Figures]]) -> dict[_Key, Figures]:
    """The sum of the figures under each key."""
    sums = dict[_Key, Figures]()
    for key, figures in entries:
        total = sums.setdefault(key, {})
        for name, value in figures.items():
            total[name] = total.get(name, 0.0) + value
    return sums


def sharing_of(path: FastPath) -> Sharing:
    """The record of the kernel's work, under its JSON keys."""
    redone = sum(count for reason, count in path.reasons.items() if reason.endswith(INACCURATE))
    return Sharing(
        policies=path.policies,
        checked=path.policies,
        worst_difference=path.worst,
        redone=redone,
        reasons=dict(sorted(path.reasons.items())),
    )


@dataclass(frozen=True, eq=False)
class Totals:
    """Of some policies. `flows` and `behaviour` are as in `CashFlows`, and `key_rates` by quote, if asked for."""

    cells: Mapping[Cell, Figures] = field(default_factory=dict)
    flows: Mapping[Line, Array] = field(default_factory=dict)
    behaviour: float = 0.0
    rejected: int = 0
    fast_path: FastPath = field(default_factory=FastPath)
    past_curve: Exposure = field(default_factory=Exposure)
    key_rates: list[float] = field(default_factory=list)

    def __add__(self, other: "Totals") -> "Totals":
        return Totals(
            summed([*self.cells.items(), *other.cells.items()]),
            added([*self.flows.items(), *other.flows.items()]),
            self.behaviour + other.behaviour,
            self.rejected + other.rejected,
            self.fast_path + other.fast_path,
            self.past_curve + other.past_curve,
            list(map(sum, zip_longest(self.key_rates, other.key_rates, fillvalue=0.0))),
        )

    def by(self, key: Callable[[Cell], _Key | None]) -> dict[_Key, Figures]:
        """The sums in order of a key. Cells whose key is None are left out."""
        keyed = ((key(cell), figures) for cell, figures in self.cells.items())
        return dict(sorted(summed((each, figures) for each, figures in keyed if each is not None).items()))

    @cached_property
    def whole(self) -> Figures:
        return self.by(lambda cell: 0).get(0, {})

    @property
    def policies(self) -> int:
        """How many were valued."""
        return int(self.whole.get("policies", 0))

    @cached_property
    def using_r(self) -> Figures:
        """The sums over the policies that were valued on the typical chain too."""
        return self.by(lambda cell: ON_TYPICAL_CHAIN in self.cells[cell] or None).get(True, {})

    @property
    def typical_chain(self) -> TypicalChain | None:
        """The whole reserve on the typical chain, if that can differ from the model's."""
        if not self.using_r:
            return None
        return typical_chain(self.whole["reserve"], self.using_r[ON_TYPICAL_CHAIN] - self.using_r["reserve"])

    def _scenario(self, name: str) -> ScenarioTotal:
        products = {
            product: ScenarioReserve(reserve=figures[_REQUIRED + name], change=_changes(figures)[name])
            for product, figures in self.by(lambda cell: cell.product).items()
        }
        change = math.fsum(each.change for each in products.values())
        return ScenarioTotal(name=name, reserve=self.whole[_REQUIRED + name], change=change, products=products)

    def _groups(self, labels: Sequence[str]) -> list[GroupTotal]:
        groups = []
        for group, figures in self.by(lambda cell: cell.group or None).items():
            own = {name: figures[name] for name in GroupTotal.model_fields if name in figures}
            values = dict(zip(labels, group, strict=True))
            groups.append(GroupTotal.model_validate(own | values | {"scenarios": _changes(figures)}))
        return groups

    def result(self, date: datetime.date | None, by: Sequence[str], **others: object) -> ValuationResult:
        """A figure reaches every record that has a field of its name, and the result as `total_` and its name."""
        labels = list(map(label_of, by))
        by_state = self.by(lambda cell: (cell.product, cell.state)).items()
        by_rate = self.by(lambda cell: cell.technical_rate).items()
        change = sum(SIGNS[KINDS.index(line.kind)] * figures[CHANGE].sum() for line, figures in self.flows.items())
        fields = {
            "date": date,
            "rejected": self.rejected,
            "typical_volatility": self.typical_chain,
            "basis_point_change": change + self.behaviour,
            "sharing": sharing_of(self.fast_path),
            "past_curve": PastCurve(**asdict(self.past_curve)) if self.past_curve.policies else None,
            "totals": [
                StateTotal.model_validate(sums | {"product": key[0], "state": key[1]}) for key, sums in by_state
            ],
            "guarantees": [GuaranteeTotal.model_validate(sums | {"technical_rate": rate}) for rate, sums in by_rate],
            "scenarios": list(map(self._scenario, _changes(self.whole))),
            "by": labels,
            "groups": self._groups(labels),
        }
        totals = {f"total_{name}": value for name, value in self.whole.items()}
        return ValuationResult.model_validate(self.whole | totals | fields | others)


def _changes(figures: Figures) -> dict[str, float]:
    """In the reserve, by the name of each scenario that was asked for."""
    names = (name for name in figures if name.startswith(_REQUIRED))
    return {name.removeprefix(_REQUIRED): figures[name] - figures["reserve"] for name in names}
