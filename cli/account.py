"""The account of one policy that `contract` prints."""

import datetime
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..data import read_basis, read_model
from ..data.files.values import SEXES, label
from ..data.runs.inputs import find_model
from ..data.store.disk import finite
from ..data.store.store import Store
from ..engine.distribution.result import check_levels
from ..engine.distribution.routes import SeriesSettings, routes
from ..engine.errors import InputError
from ..engine.life import Contract
from ..engine.life.contract import policy_of
from ..engine.life.policies import ages_on
from ..engine.rates import RateModel
from ..reports.risk import routes_table
from ..reports.tables import Format, Table, amount
from . import options
from .output import line, paragraph, show


def read_contract(
    basis_path: str,
    name: str,
    facts: list[str],
    model_name: str | None,
    flat_rate: float | None,
    date: datetime.date | None,
    solve: str,
    store: str | None,
) -> tuple[Contract, list[str], list[str]]:
    """The contract, warnings, and what was assumed."""
    basis = read_basis(basis_path)
    product = basis.product(name)
    model = (
        read_model(find_model(Store.at(store), model_name).file)
        if model_name is not None
        else RateModel.flat(flat_rate or 0.0)
    )
    given, date = (
        options.assignments("--set", facts, ["age", "birth_date", "state", "sex", *product.parameters]),
        date or model.date,
    )
    if ("age" in given) == ("birth_date" in given):
        raise InputError("Give either --set age=40 or --set birth_date=1984-12-31.")
    if born := options.day("--set birth_date", given.pop("birth_date", None)):
        if date is None:
            raise InputError("A birth date needs the valuation date. Give it with --date.")
        given["age"] = str(ages_on(date, np.array([born], "datetime64[D]"))[0])
    state, sex = given.pop("state", None), given.pop("sex", None)
    sex = ("female", "male")[int(SEXES[label(sex)])] if label(sex) in SEXES else sex
    values = {key: options.number(f"--set {key}", text, float) for key, text in given.items()}
    contract = Contract(
        product, model, age=values.pop("age"), state=state, sex=sex, date=date, parameters=values, solve=solve
    )
    warnings = list(basis.warnings)
    if model.last_maturity and contract.horizon > model.last_maturity:
        warnings.append(
            f"The policy runs past the curve's last maturity, {model.last_maturity:g} years, "
            "where the chain extrapolates."
        )
    if model.date and date != model.date:
        warnings.append(f"The curve of {model.date} is used as if it were that of the valuation date, {date}.")
    if min(contract.benefits, contract.premiums, contract.expenses) < 0:
        warnings.append("Its benefits, premiums or expenses are negative, though amounts should be written positive.")
    uses_tables = any(node.operation == "table" for node in product.nodes)
    return contract, warnings, list(basis.assumed) * uses_tables


def figures(contract: Contract, order: int) -> dict[str, Any]:
    """The figures. Later reserves are averaged over the states that the rate may then be in."""
    model, states, step = contract.model, contract.product.states, 1 if contract.horizon <= 15 else 5
    times = [*np.arange(0.0, contract.horizon - 1e-6, step).tolist(), contract.horizon]
    by_rate = contract.state_reserves(times)
    reserves = np.einsum("tsa,ta->st", by_rate, model.initial @ model.discount_matrix(0, times, 0))
    return finite(
        {
            "product": contract.product.name,
            "age": float(policy_of(contract).age[0]),
            "state": states[policy_of(contract).state[0]],
            "parameters": contract.parameters,
            "solved": contract.solved,
            **{name: getattr(contract, name) for name in ("premium", "reserve", "benefits", "premiums", "expenses")},
            "moments": contract.moments(order).tolist(),
            "quantiles": {},
            "times": times,
            "reserves": dict(zip(states, reserves.tolist(), strict=True)),
            "reserves_by_rate_state": dict(zip(states, by_rate[0].tolist(), strict=True)),
        }
    )


def quantiles(
    contract: Contract, levels: Sequence[float], series: SeriesSettings, paths: int | None, seed: int
) -> dict[str, Any]:
    """By the grid, with the other routes beside it."""
    check_levels(levels)
    levels = sorted(set(levels))
    found = routes(policy_of(contract), contract.model, series, 100_000 if paths is None else paths, seed)
    by_route = found.quantiles(levels)
    return finite(
        {
            "quantiles": dict(zip(map(str, levels), by_route["grid"], strict=True)),
            "routes": by_route | {"notes": found.notes},
        }
    )


def print_account(contract: Contract, content: dict[str, Any]) -> None:
    """In words and tables."""
    size = max(abs(content[name]) for name in ("benefits", "premiums", "expenses"))
    line(
        f"{content['product']}: aged {content['age']:.6g}, {content['state']}, with {contract.horizon:.6g} years to run"
    )
    paragraph(
        ", ".join(f"{name} {value:.10g}" for name, value in contract.parameters.items() if name != contract.solved)
    )
    if content["assumed"]:
        paragraph(" ".join(content["assumed"]))
    if contract.solved:
        line(f"By equivalence, {contract.solved} is {contract.parameters[contract.solved]:.7g}.")
    shown = {name: amount(content[name], size) for name in ("reserve", "benefits", "expenses", "premiums")}
    line("Reserve {reserve} = benefits {benefits} + expenses {expenses} - premiums {premiums}".format(**shown))
    line("\nReserve by state, averaged over the rate:")
    columns: dict[str, tuple[str, Format]] = {"time": ("Year", "bp"), "age": ("Age", "bp")}
    columns |= {f"in {state}": (state, "amount") for state in content["reserves"]}
    show(
        Table(
            "reserves",
            "",
            columns,
            [
                (time, content["age"] + time, *row)
                for time, *row in zip(content["times"], *content["reserves"].values(), strict=True)
            ],
        )
    )
    line("\nRaw moments of the present value:")
    for order, value in enumerate(content["moments"], 1):
        line(f"  {order:>2}  {value if abs(value) > 1e-9 * size or order > 1 else 0:.9g}")
    if "routes" in content:
        line("\nQuantiles. Use the grid's; the series are the paper's method, for comparison.")
        show(routes_table(content["routes"], content["quantiles"], ""))
        paragraph(" ".join(content["routes"]["notes"]))
