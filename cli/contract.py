"""`contract`: the account of one policy. It never imports Prefect."""

import datetime
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from ..engine.errors import InputError
from . import parse
from .options import Date, FlatRate, Json, Model, Paths, Quantiles, Seed, Series, Solve, StorePath
from .output import emit_json, warn, working

if TYPE_CHECKING:
    from ..engine.life import Contract, Product
    from ..engine.rates import RateModel


def _model(name: str | None, flat_rate: float | None, store: str | None) -> "RateModel":
    from ..data import read_model
    from ..engine.rates import RateModel
    from ..store.archive import Store
    from ..store.models import check_one_interest, find_model

    check_one_interest(name, flat_rate)
    if name is None:
        return RateModel.flat(flat_rate or 0.0)
    return read_model(find_model(Store.at(store), name).file)


def _contract(
    product: "Product", model: "RateModel", facts: list[str], date: datetime.date | None, solve: str
) -> "Contract":
    import numpy as np

    from ..data.files.values import SEXES, TRUTHS, label
    from ..engine.life import Contract
    from ..engine.life.products.policies import ages_on
    from ..engine.life.products.product import PAID_UP

    given = parse.assignments("--set", facts, ["age", "birth_date", "state", "sex", *product.parameters])
    if ("age" in given) == ("birth_date" in given):
        raise InputError("Give either --set age=40 or --set birth_date=1984-12-31.")
    born = parse.day("--set birth_date", given.pop("birth_date", None))
    state = given.pop("state", None)
    sex = given.pop("sex", None)
    if label(sex) in SEXES:
        sex = "male" if SEXES[label(sex)] else "female"
    if label(given.get(PAID_UP)) in TRUTHS:
        given[PAID_UP] = str(TRUTHS[label(given[PAID_UP])])
    values = {name: parse.number(f"--set {name}", text, float) for name, text in given.items()}
    if born is None:
        age = values.pop("age")
    elif date is None:
        raise InputError("A birth date needs the valuation date. Give it with --date.")
    else:
        age = float(ages_on(date, np.array([born], "datetime64[D]"))[0])
    return Contract(product, model, age=age, state=state, sex=sex, date=date, parameters=values, solve=solve)


def contract(
    basis: Annotated[str, Argument(help="The basis: a TOML file of products.")],
    product: Annotated[str, Option(metavar="NAME", help="A product of the basis.")],
    facts: Annotated[
        list[str] | None,
        Option("--set", metavar="NAME=VALUE", help="age or birth_date, state, sex, or a parameter. Repeat it."),
    ] = None,
    model: Model = None,
    flat_rate: FlatRate = None,
    date: Date = None,
    solve: Solve = "premium",
    moments: Annotated[int, Option(metavar="K", min=1, max=40, help="Raw moments of orders 1 to K.")] = 2,
    quantiles: Quantiles = None,
    paths: Paths = None,
    seed: Seed = 0,
    series: Series = None,
    store: StorePath = None,
    json: Json = False,
) -> None:
    """Value one policy: its premium, its reserve by state over time, its moments and, if asked, its quantiles."""
    from ..data import read_basis
    from ..engine.distribution.routes import DEFAULT_PATHS, SeriesSettings
    from ..portfolio.contract import QuantileRequest, contract_result
    from .contract_summary import print_contract

    chain = _model(model, flat_rate, store)
    products = read_basis(basis)
    day = parse.day("--date", date) or chain.date
    request = None
    if levels := parse.numbers("--quantiles", quantiles, float):
        request = QuantileRequest(
            levels, SeriesSettings.of(parse.series(series)), DEFAULT_PATHS if paths is None else paths, seed
        )
    with working(only_compiling=True):
        policy = _contract(products.product(product), chain, facts or [], day, solve)
        result = contract_result(policy, products, moments, request)
    warn(result.warnings)
    if json:
        emit_json(result.as_json())
    else:
        print_contract(result)
