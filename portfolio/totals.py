"""Sums over policies that can be added across batches, and the result and warnings that follow from them."""

import datetime
import math
from collections.abc import Iterable
from dataclasses import asdict, astuple, dataclass, field, fields, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..engine.arrays import Array
from ..engine.errors import InputError, listing
from ..engine.life.fast_path import FastPath
from ..engine.life.kernel.runs import INACCURATE
from ..engine.life.tally import CashFlows
from ..engine.rates import RateModel
from ..schemas.results import (
    AMOUNTS,
    PARTS,
    GroupTotal,
    GuaranteeTotal,
    PastCurve,
    ScenarioReserve,
    ScenarioTotal,
    Sharing,
    TypicalChain,
    ValuationResult,
)
from .past_curve import Exposure
from .typical_chain import typical_chain, typical_flags

MOST_LISTED = 1000  # rejected policies in an error message
NEAR_CAP = (
    "whose account comes near a cap or a floor, so that its side, which is decided without bonus, may be wrong on some "
    "paths (the cross-check of `risk` applies the true cap)"
)
_OFF_ACCOUNT = 1e-3  # of the account: more than rounded benefits and premiums explain


@dataclass(frozen=True)
class Remarks:
    """How many policies there are of each kind that a signer must know of."""

    rejected: int = 0
    solved: int = 0
    solved_negative: int = 0
    negative: int = 0
    solved_technically: int = 0
    off_account: int = 0
    near_cap: int = 0

    def __add__(self, other: "Remarks") -> "Remarks":
        return Remarks(*(first + second for first, second in zip(astuple(self), astuple(other), strict=True)))


def _grouped(rows: pd.DataFrame) -> list[GroupTotal]:
    """The sums by product and state of rows that have the columns of a `GroupTotal`."""
    figures = ["policies", "lives", *AMOUNTS, "technical_reserve", *PARTS]
    by_group = rows.astype({"technical_reserve": float}).groupby(["product", "state"], as_index=False)
    sums = by_group[figures].sum(min_count=1).replace(np.nan, None)
    return list(map(GroupTotal.model_validate, sums.to_dict("records")))


def by_guarantee(rows: pd.DataFrame) -> list[GuaranteeTotal]:
    """The sums by technical rate of rows that have the columns of a `GuaranteeTotal`. Others are left out."""
    rate, *figures = GuaranteeTotal.model_fields
    rounded = rows[figures].assign(**{rate: rows[rate].astype(float).round(4) + 0.0})
    sums = rounded.groupby(rate, as_index=False).agg(lambda column: column.sum(skipna=False))
    return list(map(GuaranteeTotal.model_validate, sums.to_dict("records")))


def differs_from_account(technical_reserve: ArrayLike, account: ArrayLike) -> Array:
    """False where no account is given."""
    return np.abs(np.subtract(technical_reserve, account)) > _OFF_ACCOUNT * np.maximum(np.abs(account), 1)


def date_warnings(model: RateModel, date: datetime.date | None) -> list[str]:
    """A warning if the curve is not that of the valuation date."""
    if model.date and date != model.date:
        return [f"The curve of {model.date} is used as if it were that of the valuation date, {date}."]
    return []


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


class InScenario(NamedTuple):
    """The reserve of some of a product's policies."""

    scenario: str
    product: str
    reserve: float


class OnTypicalChain(NamedTuple):
    """The reserve of some of a product's policies on the typical chain."""

    product: str
    reserve: float


@dataclass(frozen=True, eq=False)
class Totals:
    """Of some policies. Adding them only lists their groups, which `of` then merges."""

    groups: list[GroupTotal] = field(default_factory=list)
    cash_flows: CashFlows = field(default_factory=CashFlows)
    remarks: Remarks = field(default_factory=Remarks)
    guarantees: list[GuaranteeTotal] = field(default_factory=list)
    fast_path: FastPath = field(default_factory=FastPath)
    past_curve: Exposure = field(default_factory=Exposure)
    scenarios: list[InScenario] = field(default_factory=list)
    on_typical_chain: list[OnTypicalChain] = field(default_factory=list)

    def __add__(self, other: "Totals") -> "Totals":
        return Totals(*(getattr(self, each.name) + getattr(other, each.name) for each in fields(self)))

    @classmethod
    def of(cls, batches: Iterable["Totals"]) -> "Totals":
        """Add up."""
        listed = sum(batches, cls())
        groups = pd.DataFrame([each.model_dump() for each in listed.groups], columns=list(GroupTotal.model_fields))
        with np.errstate(all="ignore"):
            sizes = groups[["lives", *AMOUNTS]].astype(float).abs().to_numpy()
            if not np.isfinite([sizes.sum(), np.abs(listed.cash_flows.expected).sum()]).all():
                raise InputError("The portfolio's total is too large to be a number. Check its amounts and counts.")
        merged = replace(listed, groups=_grouped(groups))
        if not listed.guarantees:
            return merged
        return replace(merged, guarantees=by_guarantee(pd.DataFrame(each.model_dump() for each in listed.guarantees)))

    def _scenario(self, name: str) -> ScenarioTotal:
        products = {}
        for product in dict.fromkeys(group.product for group in self.groups):
            reserve = math.fsum(each.reserve for each in self.scenarios if each[:2] == (name, product))
            before = math.fsum(group.reserve for group in self.groups if group.product == product)
            products[product] = ScenarioReserve(reserve=reserve, change=reserve - before)
        return ScenarioTotal(
            name=name,
            reserve=math.fsum(each.reserve for each in products.values()),
            change=math.fsum(each.change for each in products.values()),
            products=products,
        )

    @property
    def _using_r(self) -> list[GroupTotal]:
        """The groups that were valued on the typical chain too."""
        return [group for group in self.groups if any(group.product == each.product for each in self.on_typical_chain)]

    @property
    def typical_chain(self) -> TypicalChain | None:
        """The whole reserve on the typical chain, if that can differ from the model's."""
        if not self.on_typical_chain:
            return None
        change = sum(each.reserve for each in self.on_typical_chain) - sum(group.reserve for group in self._using_r)
        return typical_chain(math.fsum(group.reserve for group in self.groups), change)

    @property
    def policies(self) -> int:
        """How many were valued."""
        return sum(group.policies for group in self.groups)

    def result(self, date: datetime.date | None) -> ValuationResult:
        """The headline figures."""
        guarantees = self.guarantees
        return ValuationResult(
            date=date,
            policies=self.policies,
            rejected=self.remarks.rejected,
            solved=self.remarks.solved,
            lives=sum(group.lives for group in self.groups),
            total_reserve=math.fsum(group.reserve for group in self.groups),
            total_benefits=math.fsum(group.benefits for group in self.groups),
            total_premiums=math.fsum(group.premiums for group in self.groups),
            total_expenses=math.fsum(group.expenses for group in self.groups),
            total_guaranteed=math.fsum(group.guaranteed or 0.0 for group in self.groups),
            total_discretionary=math.fsum(group.discretionary or 0.0 for group in self.groups),
            typical_volatility=self.typical_chain,
            basis_point_change=self.cash_flows.basis_point_change,
            totals=self.groups,
            total_technical_reserve=math.fsum(each.technical_reserve for each in guarantees) if guarantees else None,
            total_option_cost=math.fsum(each.option_cost for each in guarantees) if guarantees else None,
            guarantees=guarantees,
            sharing=sharing_of(self.fast_path),
            scenarios=list(map(self._scenario, dict.fromkeys(each.scenario for each in self.scenarios))),
            past_curve=PastCurve(**asdict(self.past_curve)) if self.past_curve.policies else None,
        )

    def warnings(self, model: RateModel, date: datetime.date | None, solve: str) -> list[str]:
        """What someone who signs these figures must know."""
        remarks = self.remarks
        last_maturity = f"the curve's last maturity, {model.last_maturity or 0:g} years"
        on_the_market = remarks.solved - remarks.solved_technically
        counted = [
            (remarks.rejected, "that were rejected, and are in none of the figures (see the output `rejected`)"),
            (on_the_market, f"with no {solve} given, which was solved for, so that their reserve is zero"),
            (remarks.solved_technically, f"with no {solve} given, which their technical basis then fixed"),
            (remarks.off_account, "whose technical reserve is not their account, which is not used (see --solve)"),
            (remarks.near_cap, NEAR_CAP),
            (remarks.solved_negative, f"whose solved {solve} is negative"),
            (remarks.negative, "with negative benefits, premiums or expenses, though amounts are written positive"),
        ]
        warnings = [f"Policies {kind}: {count:,}." for count, kind in counted if count]
        if count := self.past_curve.policies:
            warnings.append(
                f"Policies that run past {last_maturity}, where the chain extrapolates: {count:,}. "
                f"{self.past_curve.in_words(model)}"
            )
        return warnings + date_warnings(model, date)

    @property
    def flags(self) -> list[str]:
        """What must be looked into before signing."""
        of_curve = self.past_curve.flags(math.fsum(group.benefits for group in self.groups))
        return of_curve + typical_flags(self.typical_chain, math.fsum(group.benefits for group in self._using_r))

    def refusal(self, rejected: pd.DataFrame, skip_invalid: bool, closing: str = "") -> InputError | None:
        """Bad policies stop a valuation, unless they may be skipped and some good ones are left."""
        count = self.remarks.rejected
        if not count or (skip_invalid and self.policies):
            return None
        lines = [
            f"{row.place}, policy {row.policy_id!r}, product {row.product!r}: {row.reason}."
            for row in rejected[:MOST_LISTED].itertuples()
        ]
        remedy = "Mend them, or value the others with --skip-invalid." if self.policies else "Mend them."
        heading = f"{count:,} of {count + self.policies:,} policies cannot be valued. {remedy}"
        return InputError(f"{listing(heading, lines, MOST_LISTED)}\n{closing}".rstrip())
