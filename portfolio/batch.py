"""From a batch of parsed rows to valued policies, rejected ones, and their totals."""

import datetime
import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..data.bases.reader import Basis
from ..data.portfolios.rows import parameter_column
from ..engine.arrays import Array
from ..engine.life.products.policies import Policies
from ..engine.life.products.product import ACCOUNT, PAID_UP, PREMIUM, Product
from ..engine.life.products.table import EDGE
from ..engine.life.tally import SIGNS, CashFlows
from ..engine.life.valuation import Valuation, option_costs, value_policies
from ..engine.rates import RateModel
from ..schemas.results import AMOUNTS
from .totals import Remarks, Totals, by_guarantee, differs_from_account, grouped


@dataclass(frozen=True, eq=False)
class ValuedBatch:
    """`policies` has the valid ones of each product, with what was solved for filled in."""

    valued: pd.DataFrame
    rejected: pd.DataFrame
    totals: Totals
    policies: list[Policies]


def _policies(batch: pd.DataFrame, rows: Array, product: Product, date: datetime.date | None, solve: str) -> Policies:
    parameters = {}
    for name, default in product.parameters.items():
        values = np.full(len(rows), np.nan)
        if parameter_column(name) in batch:
            values = batch[parameter_column(name)].to_numpy()[rows]
        is_unknown = name == solve and name != PREMIUM  # then its default is ignored
        if default is not None and not is_unknown:
            values = np.where(np.isnan(values), default, values)
        parameters[name] = values
    age, state, sex, count = (batch[name].to_numpy()[rows] for name in ("age", "state", "sex", "count"))
    return Policies(product, age, state, sex, count, parameters, date)


class _Figures:
    """The columns of a batch's results, filled in product by product."""

    def __init__(self, size: int) -> None:
        self.amounts = np.zeros((len(AMOUNTS), size))
        self.premiums = np.full(size, np.nan)
        self.solutions = np.full(size, np.nan)
        self.technical = {
            name: np.full(size, np.nan) for name in ("technical_reserve", "technical_rate", "option_cost")
        }
        self.off_account = 0
        self.states = np.zeros(size, int)
        self.state_names = list[str]()

    def fill(self, rows: Array, valuation: Valuation, model: RateModel, solve: str) -> None:
        valid = valuation.valid
        rows = rows[valid]
        policies = valuation.policies.take(valid)
        solved = valuation.solved[valid]
        values = valuation.values[:, valid] * policies.count
        technical = policies.product.technical
        self.amounts[:, rows] = [np.where(solved & (technical is None), 0.0, SIGNS @ values), *values]
        if technical:
            self.technical["technical_reserve"][rows] = valuation.technical[valid] * policies.count
            self.technical["technical_rate"][rows] = policies.fixed(technical.rate)
            self.technical["option_cost"][rows] = option_costs(valuation, model) * policies.count
            self.off_account += int(
                differs_from_account(valuation.technical[valid], policies.parameters[ACCOUNT]).sum()
            )
        self.premiums[rows] = policies.parameters.get(PREMIUM, np.nan)
        self.solutions[rows] = np.where(solved, policies.parameters.get(solve, self.premiums[rows]), np.nan)
        self.states[rows] = len(self.state_names) + policies.state
        self.state_names += policies.product.states

    def frame(self, batch: pd.DataFrame, good: Array) -> pd.DataFrame:
        counts = batch["count"][good]
        return batch.loc[good, ["policy_id", "product"]].assign(
            state=pd.array(self.state_names, dtype="str").take(self.states[good]),
            age=batch["age"][good],
            count=counts if (counts % 1).any() else counts.astype("int64"),
            **dict(zip(AMOUNTS, self.amounts[:, good], strict=True)),
            premium=self.premiums[good],
            solved=~np.isnan(self.solutions[good]),
            solved_value=self.solutions[good],
            **{name: values[good] for name, values in self.technical.items()},
        )


def _remarks(valued: pd.DataFrame, rejected: pd.DataFrame, policies: list[Policies], model: RateModel) -> Remarks:
    negative = (valued[["benefits", "premiums", "expenses"]] < 0).any(axis=1)
    curve_end = (model.last_maturity or math.inf) + EDGE
    return Remarks(
        rejected=len(rejected),
        solved=int(valued["solved"].sum()),
        solved_negative=int((valued["solved_value"] < 0).sum()),
        negative=int((negative & ~valued["solved"]).sum()),
        past_curve=sum(int(np.sum(part.horizon > curve_end)) for part in policies),
        solved_technically=int((valued["solved"] & valued["technical_rate"].notna()).sum()),
    )


def _problems(batch: pd.DataFrame, basis: Basis) -> pd.Series:
    """Those found in reading, and a paid-up policy whose product would go on collecting premiums."""
    problems = batch["problem"].copy()
    if parameter_column(PAID_UP) in batch and any(product.paid_up for product in basis.products.values()):
        names = [name for name, product in basis.products.items() if PAID_UP not in product.parameters]
        cannot_be = batch["product"].isin(names) & (batch[parameter_column(PAID_UP)].fillna(0) != 0) & (problems == "")
        problems[cannot_be] = "it is paid up, but its product has no paid_up key; add that, or give a premium of 0"
    return problems


def value_batch(
    batch: pd.DataFrame, basis: Basis, model: RateModel, date: datetime.date | None, solve: str
) -> ValuedBatch:
    """Amounts are for all of a row's lives; `premium` and `solved_value` are for one."""
    problems = _problems(batch, basis)
    figures = _Figures(len(batch))
    cash_flows = CashFlows()
    policies = []
    for product in basis.products.values():
        rows = np.flatnonzero((batch["product"] == product.name) & (problems == ""))
        if not len(rows):
            continue
        valuation = value_policies(_policies(batch, rows, product, date, solve), model, solve)
        if valuation.problems:
            problems.iloc[rows[list(valuation.problems)]] = list(valuation.problems.values())
        if len(valuation.valid):
            figures.fill(rows, valuation, model, solve)
            cash_flows += valuation.yearly
            policies.append(valuation.policies.take(valuation.valid))
    good = (problems == "").to_numpy()
    valued = figures.frame(batch, good)
    bad = batch[~good]
    places = bad["source"].astype("str") + " " + bad["row"].astype("str")
    rejected = bad[["policy_id", "product"]].assign(place=places, reason=problems[~good])
    counted = valued.assign(policies=1, lives=valued["count"])
    remarks = replace(_remarks(valued, rejected, policies, model), off_account=figures.off_account)
    return ValuedBatch(valued, rejected, Totals(grouped(counted), cash_flows, remarks, by_guarantee(counted)), policies)
