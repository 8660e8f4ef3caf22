"""From a batch of parsed rows to valued policies, rejected ones, and their totals."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..data.bases.reader import Basis
from ..data.files.values import spelt_out
from ..data.portfolios.rows import parameter_column
from ..engine.arrays import Array
from ..engine.life.products.policies import Policies
from ..engine.life.products.product import ACCOUNT, PAID_UP, PREMIUM, Product
from ..engine.life.scenario import Scenario
from ..engine.life.tally import SIGNS
from ..engine.life.valuation import Valuation, option_costs, value_policies, without_options
from ..engine.rates import RateModel
from ..schemas.results import AMOUNTS, GroupTotal
from .past_curve import Exposure, on_flat_forward
from .totals import InScenario, OnTypicalChain, Remarks, Totals, by_guarantee, differs_from_account
from .typical_chain import on_typical_chain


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
        self.discretionary = np.zeros(size)
        self.premiums = np.full(size, np.nan)
        self.solutions = np.full(size, np.nan)
        self.technical = {
            name: np.full(size, np.nan) for name in ("technical_reserve", "technical_rate", "option_cost")
        }
        self.is_technical = False
        self.off_account = 0
        self.near_cap = 0
        self.states = np.zeros(size, int)
        self.state_names = list[str]()

    def fill(self, rows: Array, valuation: Valuation, bare: Scenario | None, solve: str) -> list[GroupTotal]:
        """Enter one product, which was also valued `bare` of its options, and return its totals by state."""
        valid = valuation.valid if valuation.problems else slice(None)
        rows = rows[valid]
        policies = valuation.valid_policies
        solved = valuation.solved[valid]
        values = valuation.values[:, valid] * policies.count
        technical = policies.product.technical
        amounts = dict(
            zip(AMOUNTS, [np.where(solved & (technical is None), 0.0, SIGNS @ values), *values], strict=True)
        )
        for column, values in zip(self.amounts, amounts.values(), strict=True):
            column[rows] = values
        amounts["discretionary"] = self.discretionary[rows] = valuation.discretionary[valid] * policies.count
        amounts["guaranteed"] = amounts["reserve"] - amounts["discretionary"]
        self.near_cap += int(valuation.near_cap[valid].sum())
        if technical:
            self.is_technical = True
            amounts["technical_reserve"] = valuation.technical[valid] * policies.count
            self.technical["technical_reserve"][rows] = amounts["technical_reserve"]
            self.technical["technical_rate"][rows] = policies.fixed(technical.rate)
            self.technical["option_cost"][rows] = option_costs(valuation, bare)[valid] * policies.count
            self.off_account += int(
                differs_from_account(valuation.technical[valid], policies.parameters[ACCOUNT]).sum()
            )
        self.premiums[rows] = policies.parameters.get(PREMIUM, np.nan)
        self.solutions[rows] = np.where(solved, policies.parameters.get(solve, self.premiums[rows]), np.nan)
        self.states[rows] = len(self.state_names) + policies.state
        self.state_names += policies.product.states
        return _by_state(policies, amounts)

    def remarks(self, rejected: int) -> Remarks:
        is_solved = ~np.isnan(self.solutions)
        return Remarks(
            rejected=rejected,
            solved=int(is_solved.sum()),
            solved_negative=int(np.sum(self.solutions < 0)),
            negative=int(np.sum((self.amounts[1:] < 0).any(axis=0) & ~is_solved)),
            solved_technically=int(np.sum(is_solved & ~np.isnan(self.technical["technical_rate"]))),
            off_account=self.off_account,
            near_cap=self.near_cap,
        )

    def frame(self, batch: pd.DataFrame, good: Array | slice) -> pd.DataFrame:
        counts = batch["count"].to_numpy()[good]
        columns = {
            "policy_id": batch["policy_id"].array[good],
            "product": batch["product"].array[good],
            "state": spelt_out(self.states[good], self.state_names),
            "age": batch["age"].to_numpy()[good],
            "count": counts.astype("int64") if np.array_equal(counts, counts.round()) else counts,
            **dict(zip(AMOUNTS, self.amounts[:, good], strict=True)),
            "premium": self.premiums[good],
            "solved": ~np.isnan(self.solutions[good]),
            "solved_value": self.solutions[good],
            **{name: values[good] for name, values in self.technical.items()},
            "guaranteed": (self.amounts[0] - self.discretionary)[good],
            "discretionary": self.discretionary[good],
        }
        return pd.DataFrame(columns, copy=False)


def _by_state(policies: Policies, amounts: dict[str, Array]) -> list[GroupTotal]:
    product = policies.product
    groups = []
    for state in np.flatnonzero(np.bincount(policies.state)):
        rows = np.flatnonzero(policies.state == state)
        sums = {name: float(values[rows].sum()) for name, values in {"lives": policies.count, **amounts}.items()}
        groups.append(GroupTotal(product=product.name, state=product.states[state], policies=len(rows), **sums))
    return groups


def _rejected(batch: pd.DataFrame, problems: pd.Series, rows: Array) -> pd.DataFrame:
    places = [
        f"{source} {row}" for source, row in zip(batch["source"].array[rows], batch["row"].array[rows], strict=True)
    ]
    columns = {
        "policy_id": batch["policy_id"].array[rows],
        "product": batch["product"].array[rows],
        "place": pd.array(places, dtype="str"),
        "reason": problems.array[rows],
    }
    return pd.DataFrame(columns, copy=False)


def _problems(batch: pd.DataFrame, basis: Basis) -> pd.Series:
    """Those found in reading, and a paid-up policy whose product would go on collecting premiums."""
    problems = batch["problem"].copy()
    if parameter_column(PAID_UP) in batch and any(product.paid_up for product in basis.products.values()):
        names = [name for name, product in basis.products.items() if PAID_UP not in product.parameters]
        cannot_be = batch["product"].isin(names) & (batch[parameter_column(PAID_UP)].fillna(0) != 0) & (problems == "")
        problems[cannot_be] = "it is paid up, but its product has no paid_up key; add that, or give a premium of 0"
    return problems


def _rows_by_product(batch: pd.DataFrame, basis: Basis, problems: pd.Series) -> list[tuple[Product, Array]]:
    codes, names = pd.factorize(batch["product"])
    codes[(problems != "").to_numpy()] = -1
    products = [product for product in basis.products.values() if product.name in names]
    found = [(product, np.flatnonzero(codes == names.get_loc(product.name))) for product in products]
    return [(product, rows) for product, rows in found if len(rows)]


@np.errstate(over="ignore", invalid="ignore")  # a total that overflows is refused when the batches are added up
def value_batch(
    batch: pd.DataFrame,
    basis: Basis,
    model: RateModel,
    date: datetime.date | None,
    solve: str,
    exact: bool = False,
    scenarios: Sequence[Scenario] = (),
) -> ValuedBatch:
    """Amounts are for all of a row's lives; `premium` and `solved_value` are for one."""
    problems = _problems(batch, basis)
    figures = _Figures(len(batch))
    totals = Totals()
    valid = []
    for product, rows in _rows_by_product(batch, basis, problems):
        policies = _policies(batch, rows, product, date, solve)
        bare = without_options(product, model)
        flat = on_flat_forward(policies, model)
        typical = on_typical_chain(product, model)
        beside = [*scenarios, *filter(None, (bare, flat, typical))]
        valuation = value_policies(policies, model, solve, scenarios=beside, exact=exact)
        if valuation.problems:
            problems.iloc[rows[list(valuation.problems)]] = list(valuation.problems.values())
        if len(valuation.problems) == len(rows):
            continue
        valid.append(valuation.valid_policies)
        totals += Totals(
            groups=figures.fill(rows, valuation, bare, solve),
            cash_flows=valuation.yearly,
            fast_path=valuation.fast_path,
            past_curve=Exposure.of(valuation, model, flat),
            scenarios=[InScenario(each.name, product.name, valuation.total_in(each)) for each in scenarios],
            on_typical_chain=[OnTypicalChain(product.name, valuation.total_in(typical))] if typical else [],
        )

    good = (problems == "").to_numpy()
    valued = figures.frame(batch, slice(None) if good.all() else good)
    rejected = _rejected(batch, problems, np.flatnonzero(~good))
    totals += Totals(remarks=figures.remarks(len(rejected)))
    if figures.is_technical:
        totals += Totals(guarantees=by_guarantee(valued[valued["technical_rate"].notna()].assign(policies=1)))
    return ValuedBatch(valued, rejected, totals, valid)
