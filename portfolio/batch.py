"""From a batch of parsed rows to valued policies, rejected ones, and their totals."""

import datetime
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..data.bases.reader import Basis
from ..data.files.values import spelt_out
from ..data.portfolios.rows import GROUP, parameter_column
from ..engine.arrays import Array
from ..engine.life.products.policies import Policies
from ..engine.life.products.product import ACCOUNT, PAID_UP, PREMIUM, Product
from ..engine.life.scenario import Scenario
from ..engine.life.surrender import surrender_values
from ..engine.life.valuation import Valuation, option_costs, value_policies, without_options
from ..engine.rates import RateModel
from ..schemas.valuation import AMOUNTS, PARTS
from .groups import Group, groups_of, label_of
from .key_rates import key_rate_changes
from .past_curve import Exposure, on_flat_forward
from .remarks import differs_from_account
from .totals import Cell, Line, Totals, in_scenario
from .typical_chain import on_typical_chain

_OF_ONE_LIFE = ("premium", "solved_value", "technical_rate")  # the figures that are not summed
_COLUMNS = (
    *AMOUNTS,
    "premium",
    "solved",
    "solved_value",
    "technical_reserve",
    "technical_rate",
    "option_cost",
    *PARTS,
    "bonus_potential",
    "surrender_value",
)


@dataclass(frozen=True, eq=False)
class ValuedBatch:
    """For each product, `policies` has the valid ones, with what was solved for filled in.

    `figures` has their figures by name, and `rows` their rows in `parsed`, the batch as it was read.
    """

    valued: pd.DataFrame
    rejected: pd.DataFrame
    totals: Totals
    parsed: pd.DataFrame
    rows: Sequence[Array] = ()
    policies: Sequence[Policies] = ()
    figures: Sequence[dict[str, Array]] = ()


def _policies(
    batch: pd.DataFrame, rows: Array, product: Product, date: datetime.date | None, solve: str, groups: Array
) -> Policies:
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
    return Policies(product, age, state, sex, count, parameters, date, group=groups[rows])


def problems_in(batch: pd.DataFrame, basis: Basis) -> pd.Series:
    """Each row's problem from reading, or that it is paid up and its product would go on collecting premiums."""
    problems = batch["problem"].copy()
    if parameter_column(PAID_UP) in batch and any(product.paid_up for product in basis.products.values()):
        names = [name for name, product in basis.products.items() if PAID_UP not in product.parameters]
        cannot_be = batch["product"].isin(names) & (batch[parameter_column(PAID_UP)].fillna(0) != 0) & (problems == "")
        problems[cannot_be] = "it is paid up, but its product has no paid_up key; add that, or give a premium of 0"
    return problems


def by_product(
    batch: pd.DataFrame, basis: Basis, date: datetime.date | None, solve: str, groups: Array, problems: pd.Series
) -> Iterator[tuple[Array, Policies]]:
    """Each product's rows without a problem, and their policies."""
    codes, names = pd.factorize(batch["product"])
    codes[(problems != "").to_numpy()] = -1
    for product in basis.products.values():
        if product.name in names and len(rows := np.flatnonzero(codes == names.get_loc(product.name))):
            yield rows, _policies(batch, rows, product, date, solve, groups)


def _figures(valuation: Valuation, model: RateModel, bare: Scenario | None, solve: str) -> dict[str, Array]:
    """Every figure of a policy, by name. All but `_OF_ONE_LIFE` are for all its lives, and are summed in `Totals`."""
    policies = valuation.policies
    technical = policies.product.technical
    solved = valuation.solved
    benefits, premiums, expenses = valuation.values
    reserve = np.where(solved & (technical is None), 0.0, valuation.reserves)
    guaranteed = reserve - valuation.discretionary
    amounts = {
        "lives": 1.0,
        "reserve": reserve,
        "benefits": benefits,
        "premiums": premiums,
        "expenses": expenses,
        "guaranteed": guaranteed,
        "discretionary": valuation.discretionary,
        "surrender_value": surrender_values(valuation, model),
    }
    premium = policies.parameters.get(PREMIUM, np.nan)
    solution = np.where(solved, policies.parameters.get(solve, premium), np.nan)
    plain = {
        "premium": premium,
        "solved_value": solution,
        "policies": 1.0,
        "solved": solved,
        "solved_negative": solution < 0,
        "negative": (valuation.values * policies.count < 0).any(axis=0) & ~solved,
        "near_cap": valuation.near_cap,
    }
    if technical:
        amounts |= {
            "technical_reserve": valuation.technical,
            "option_cost": option_costs(valuation, bare),
            "bonus_potential": np.maximum(valuation.technical - guaranteed, 0),
        }
        plain |= {
            "technical_rate": policies.fixed(technical.rate),
            "solved_technically": solved,
            "off_account": differs_from_account(valuation.technical, policies.parameters[ACCOUNT]),
        }
    figures = plain | {name: values * policies.count for name, values in amounts.items() if values is not None}
    return {name: np.broadcast_to(values, len(policies)) for name, values in figures.items()}


def _cells(policies: Policies, figures: dict[str, Array], groups: list[Group]) -> dict[Cell, dict[str, float]]:
    product = policies.product
    rate_codes, rates = pd.factorize(np.round(figures.get("technical_rate", np.zeros(len(policies))), 4) + 0.0)
    sizes = len(product.states), len(rates), len(groups)
    codes, cells = pd.factorize(np.ravel_multi_index((policies.state, rate_codes, policies.groups), sizes))
    sums = {name: np.bincount(codes, values).tolist() for name, values in figures.items() if name not in _OF_ONE_LIFE}
    found = {}
    for number, (state, rate, group) in enumerate(zip(*np.unravel_index(cells, sizes), strict=True)):
        cell = Cell(
            product.name, product.states[state], float(rates[rate]) if product.technical else None, groups[group]
        )
        found[cell] = {name: values[number] for name, values in sums.items()}
    return found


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


def _valued(batch: pd.DataFrame, parts: list[tuple[Array, Policies, dict[str, Array]]], good: Array) -> pd.DataFrame:
    """The output `valuations`, from each product's rows, policies and figures."""
    table = {name: np.full(len(batch), np.nan) for name in _COLUMNS}
    states = np.zeros(len(batch), int)
    state_names = list[str]()
    for rows, policies, figures in parts:
        for name in table.keys() & figures.keys():
            table[name][rows] = figures[name]
        states[rows] = len(state_names) + policies.state
        state_names += policies.product.states
    kept = slice(None) if good.all() else good
    counts = batch["count"].to_numpy()[kept]
    columns = {
        "policy_id": batch["policy_id"].array[kept],
        "product": batch["product"].array[kept],
        "state": spelt_out(states[kept], state_names),
        "age": batch["age"].to_numpy()[kept],
        "count": counts.astype("int64") if np.array_equal(counts, counts.round()) else counts,
        **{name: values[kept] for name, values in table.items()},
        "solved": table["solved"][kept] == 1,
    }
    for name in (name for name in batch if name.startswith(GROUP)):
        columns.setdefault(label_of(name.removeprefix(GROUP)), batch[name].array[kept])
    return pd.DataFrame(columns, copy=False)


@np.errstate(over="ignore", invalid="ignore")  # a total that overflows is refused when the batches are added up
def value_batch(
    batch: pd.DataFrame,
    basis: Basis,
    model: RateModel,
    date: datetime.date | None,
    solve: str,
    exact: bool = False,
    scenarios: Sequence[Scenario] = (),
    key_rates: bool = False,
) -> ValuedBatch:
    """Amounts are for all of a row's lives; `premium` and `solved_value` are for one."""
    problems = problems_in(batch, basis)
    codes, groups = groups_of(batch)
    totals = Totals()
    parts = []
    for rows, policies in by_product(batch, basis, date, solve, codes, problems):
        product = policies.product
        bare = without_options(product, model)
        flat = on_flat_forward(policies, model)
        reported = [*scenarios, *filter(None, [on_typical_chain(product, model)])]
        valuation = value_policies(
            policies, model, solve, scenarios=[*reported, *filter(None, (bare, flat))], exact=exact
        )
        if valuation.problems:
            problems.iloc[rows[list(valuation.problems)]] = list(valuation.problems.values())
        if len(valuation.problems) == len(rows):
            continue
        figures = _figures(valuation, model, bare, solve)
        figures |= {in_scenario(each): valuation.in_scenarios[each] * policies.count for each in reported}
        valid = valuation.valid if valuation.problems else slice(None)
        figures = {name: values[valid] for name, values in figures.items()}
        parts.append((rows[valid], valuation.valid_policies, figures))
        flows = valuation.yearly.parts.items()
        totals += Totals(
            cells=_cells(parts[-1][1], figures, groups),
            flows={Line(product.name, groups[part.group], *part[1:]): values for part, values in flows if values.any()},
            behaviour=valuation.yearly.behaviour,
            fast_path=valuation.fast_path,
            past_curve=Exposure.of(valuation, model, flat),
            key_rates=key_rate_changes(valuation, model, exact).tolist() if key_rates else [],
        )

    good = (problems == "").to_numpy()
    rejected = _rejected(batch, problems, np.flatnonzero(~good))
    totals += Totals(rejected=len(rejected))
    return ValuedBatch(_valued(batch, parts, good), rejected, totals, batch, *zip(*parts, strict=True))
