"""`contract`: the account of one policy. It never imports Prefect."""

import datetime
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Unpack

from annotated_types import Interval

from ..engine.errors import InputError, suggest
from ..schemas.declarations import REQUIRED, Option, Options
from ..schemas.options import (
    BasisFile,
    Expanding,
    FlatRate,
    Model,
    Quantiles,
    Seeded,
    Solve,
    StoreFolder,
    ValuationDate,
)
from .options import Json
from .output import emit_json, warn, working

if TYPE_CHECKING:
    from ..engine.life import Contract, Product
    from ..engine.rates import RateModel


class ContractOptions(Quantiles, Expanding, Seeded, total=False):
    product: Annotated[str, Option("A product of the basis.", REQUIRED, "NAME")]
    set: Annotated[
        Mapping[str, str] | None,
        Option("age or birth_date, state, sex, or a parameter.", metavar="NAME=VALUE", repeated=True),
    ]
    model: Model
    flat_rate: FlatRate
    date: ValuationDate
    solve: Solve
    moments: Annotated[int, Interval(ge=1, le=40), Option("Raw moments of orders 1 to K.", 2, "K")]
    store: StoreFolder


def _model(options: Options) -> "RateModel":
    from ..data import read_model
    from ..engine.rates import RateModel
    from ..store.archive import Store
    from ..store.models import check_one_interest, find_model

    check_one_interest(options["model"], options["flat_rate"])
    if options["model"] is None:
        return RateModel.flat(options["flat_rate"])
    return read_model(find_model(Store.at(options["store"]), options["model"]).file)


def _contract(
    product: "Product", model: "RateModel", facts: Mapping[str, str], date: datetime.date | None, solve: str
) -> "Contract":
    import numpy as np

    from ..data.arguments import number
    from ..data.files.values import SEXES, TRUTHS, day_of, label
    from ..engine.life import Contract
    from ..engine.life.products.policies import ages_on
    from ..engine.life.products.product import PAID_UP

    given = dict(facts)
    known = ["age", "birth_date", "state", "sex", *product.parameters]
    for name in given.keys() - known:
        raise InputError(f"--set: {name!r} is not known. {suggest(name, known)}")
    if ("age" in given) == ("birth_date" in given):
        raise InputError("Give either --set age=40 or --set birth_date=1984-12-31.")
    born = day_of("--set birth_date", given.pop("birth_date", None))
    state = given.pop("state", None)
    sex = given.pop("sex", None)
    if label(sex) in SEXES:
        sex = "male" if SEXES[label(sex)] else "female"
    if label(given.get(PAID_UP)) in TRUTHS:
        given[PAID_UP] = str(TRUTHS[label(given[PAID_UP])])
    values = {name: number(text, f"--set {name}") for name, text in given.items()}
    if born is None:
        age = values.pop("age")
    elif date is None:
        raise InputError("A birth date needs the valuation date. Give it with --date.")
    else:
        age = float(ages_on(date, np.array([born], "datetime64[D]"))[0])
    return Contract(product, model, age=age, state=state, sex=sex, date=date, parameters=values, solve=solve)


def contract(basis: BasisFile, *, json: Json = False, **options: Unpack[ContractOptions]) -> None:
    """Value one policy: its premium, its reserve by state over time, its moments and, if asked, its quantiles."""
    from ..data import read_basis
    from ..engine.distribution.routes import DEFAULT_PATHS, SeriesSettings
    from ..portfolio.contract import QuantileRequest, contract_result
    from .contract_summary import print_contract

    given: Options = options
    chain = _model(given)
    products = read_basis(basis)
    request = None
    if given["quantiles"]:
        series = SeriesSettings.of(given["series"])
        request = QuantileRequest(given["quantiles"], series, given["paths"] or DEFAULT_PATHS, given["seed"])
    else:
        warn(f"--{name} has no effect without --quantiles." for name in ("paths", "series", "seed") if given[name])
    with working(only_compiling=True):
        product = products.product(given["product"])
        policy = _contract(product, chain, given["set"] or {}, given["date"] or chain.date, given["solve"])
        result = contract_result(policy, products, given["moments"], request)
    warn(result.warnings)
    if json:
        emit_json(result.as_json())
    else:
        print_contract(result)
