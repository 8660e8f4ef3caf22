"""From a batch of parsed rows to valued policies, rejected ones, and totals that can be added across batches."""

import datetime
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...engine.life.policies import Policies
from ...engine.life.product import PREMIUM, Product
from ...engine.life.tally import YEARS
from ...engine.life.valuation import SIGNS, value_policies
from ...engine.rates import RateModel
from ..basis import Basis
from .rows import parameter_column

AMOUNTS = ("reserve", "benefits", "premiums", "expenses")
_COUNTS = ("rejected", "solved", "solved_negative", "negative", "past_curve", "behaviour")


@dataclass(frozen=True, eq=False)
class ValuedBatch:
    """`policies` has the valid ones of each product, with what was solved for filled in."""

    valued: pd.DataFrame
    rejected: pd.DataFrame
    totals: dict[str, Any]
    policies: list[Policies]


def _policies(frame: pd.DataFrame, product: Product, date: datetime.date | None, solve: str) -> Policies:
    parameters = {}
    for name, default in product.parameters.items():
        given = (
            frame[parameter_column(name)].to_numpy() if parameter_column(name) in frame else np.full(len(frame), np.nan)
        )
        parameters[name] = (
            given if default is None or name == solve != PREMIUM else np.where(np.isnan(given), default, given)
        )
    age, state, sex, count = (frame[name].to_numpy() for name in ("age", "state", "sex", "count"))
    return Policies(product, age, state, sex, count, parameters, date)


def value_batch(
    frame: pd.DataFrame, basis: Basis, model: RateModel, date: datetime.date | None, solve: str
) -> ValuedBatch:
    """Amounts are for all of a row's lives; `premium` and `solved_value` are for one."""
    size, problems = len(frame), frame["problem"].copy()
    amounts, (premiums, solutions) = np.zeros((4, size)), np.full((2, size), np.nan)
    states, names, kept = np.zeros(size, int), list[str](), []
    totals: dict[str, Any] = dict.fromkeys(_COUNTS, 0) | {"yearly": np.zeros((3, YEARS, 3))}
    for product in basis.products.values():
        rows = np.flatnonzero((frame["product"] == product.name) & (problems == ""))
        if not len(rows):
            continue
        result = value_policies(
            _policies(frame.drop(columns=["policy_id", "product", "problem"]).take(rows), product, date, solve),
            model,
            solve,
        )
        if result.problems:
            problems.iloc[rows[list(result.problems)]] = list(result.problems.values())
        valid = result.valid
        rows, policies, solved = rows[valid], result.policies.take(valid), result.solved[valid]
        amounts[1:, rows] = result.values[:, valid] * policies.count
        amounts[0, rows] = np.where(solved, 0.0, SIGNS @ amounts[1:, rows])
        premiums[rows] = policies.parameters.get(PREMIUM, np.nan)
        solutions[rows] = np.where(solved, policies.parameters.get(solve, premiums[rows]), np.nan)
        states[rows], names = len(names) + policies.state, [*names, *product.states]
        totals["yearly"] += result.yearly
        totals["behaviour"] += result.behaviour
        totals["past_curve"] += int(np.sum(policies.horizon > (model.last_maturity or math.inf) + 1e-9))
        kept += [policies] if len(rows) else []
    good = (problems == "").to_numpy()
    valued = frame.loc[good, ["policy_id", "product"]].assign(
        state=pd.array(names, dtype="str").take(states[good]),
        age=frame["age"][good],
        count=frame["count"][good].astype("int64"),
        **dict(zip(AMOUNTS, amounts[:, good], strict=True)),
        premium=premiums[good],
        solved=~np.isnan(solutions[good]),
        solved_value=solutions[good],
    )
    bad = frame[~good]
    rejected = bad[["policy_id", "product"]].assign(
        place=bad["source"].astype("str") + " " + bad["row"].astype("str"), reason=problems[~good]
    )
    groups = (
        valued.assign(policies=1).groupby(["product", "state"], as_index=False)[["policies", "count", *AMOUNTS]].sum()
    )
    totals |= {
        "yearly": totals["yearly"].tolist(),
        "groups": groups.to_dict("records"),
        "rejected": len(rejected),
        "solved": int(valued["solved"].sum()),
        "solved_negative": int(np.sum(solutions < 0)),
        "negative": int(np.sum((amounts[1:] < 0).any(axis=0) & good & np.isnan(solutions))),
    }
    return ValuedBatch(valued, rejected, totals, kept)


@dataclass(frozen=True, eq=False)
class Totals:
    """The batches' totals together. `yearly` is as in the engine's `Valuation`."""

    groups: pd.DataFrame
    yearly: np.ndarray
    counts: dict[str, Any]

    @classmethod
    def of(cls, batches: Iterable[dict[str, Any]]) -> "Totals":
        """Add up."""
        groups, yearly, counts = [], np.zeros((3, YEARS, 3)), dict.fromkeys(_COUNTS, 0)
        for batch in batches:
            groups += batch["groups"]
            yearly += batch["yearly"]
            counts = {name: counts[name] + batch[name] for name in _COUNTS}
        frame = pd.DataFrame(groups, columns=["product", "state", "policies", "count", *AMOUNTS])
        return cls(
            frame.groupby(["product", "state"], as_index=False).sum().rename(columns={"count": "lives"}), yearly, counts
        )

    def result(self) -> dict[str, Any]:
        """The headline figures."""
        return {
            "policies": int(self.groups["policies"].sum()),
            "rejected": self.counts["rejected"],
            "lives": int(self.groups["lives"].sum()),
            "solved": self.counts["solved"],
            **{f"total_{name}": math.fsum(self.groups[name]) for name in AMOUNTS},
            "basis_point_change": float(SIGNS @ self.yearly[:, :, 2].sum(axis=1) + self.counts["behaviour"]),
        }

    def warnings(self, model: RateModel, date: datetime.date | None, solve: str) -> list[str]:
        """What someone who signs these figures must know."""
        texts = {
            "rejected": "Policies that were rejected, and are in none of the figures (see the output `rejected`)",
            "solved": f"Policies with no {solve} given, which was solved for, so that their reserve is zero",
            "solved_negative": f"Policies whose solved {solve} is negative",
            "negative": "Policies with negative benefits, premiums or expenses, though amounts are written positive",
            "past_curve": (
                f"Policies that run past the curve's last maturity, {model.last_maturity or 0:g} years, "
                "where the chain extrapolates"
            ),
        }
        found = [f"{text}: {self.counts[name]:,}." for name, text in texts.items() if self.counts[name]]
        if model.date and date != model.date:
            found.append(f"The curve of {model.date} is used as if it were that of the valuation date, {date}.")
        return found
