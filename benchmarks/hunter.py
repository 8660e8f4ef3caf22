"""Hunts for silently wrong numbers: random products beside the tests' plain solver, and beside their rewordings.

A rewording says the same thing in another way, so it must change no figure.
"""

import copy
import importlib.util
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from phaselife import portfolio
from phaselife.data import InputError
from phaselife.engine.rates import RateModel

from .common import report
from .random_products import Entry, basis_of, random_products

CHAIN = [0.0, 0.09], [[-0.4, 0.4], [0.3, -0.3]], [0.5, 0.5]
_MODEL = RateModel(np.array(CHAIN[0]), np.array(CHAIN[1]), np.array(CHAIN[2]))
Products = dict[str, Entry]
_LIMITS = {"age": "age", "time": "t", "duration": "duration"}  # each kind of window, and its variable


def _entries(products: Products, key: str) -> Iterator[Entry]:
    return (entry for product in products.values() for entry in product[key])


def _is_dated(entry: Entry) -> bool:
    return not entry.keys().isdisjoint({"per_year", "at_age", "at_time"})


def _formula_key(entry: Entry) -> str:
    return next(key for key in ("rate", "amount", "intensity") if key in entry)


def _window_as_condition(products: Products) -> None:
    """But for dated payments, whose window also counts their dates, and for deaths and lapses, which a stress opens."""
    for entry in (*_entries(products, "transitions"), *_entries(products, "payments")):
        if _is_dated(entry) or entry.get("risk") in ("mortality", "lapse"):
            continue
        for (kind, variable), (side, sign) in (
            (each, end) for each in _LIMITS.items() for end in (("from", ">"), ("until", "<"))
        ):
            if (limit := entry.pop(f"{side}_{kind}", None)) is not None:
                today = re.sub(r"\bage\b", "(age - t)", str(limit))
                entry[_formula_key(entry)] = f"({entry[_formula_key(entry)]}) * (1 if {variable} {sign} {today} else 0)"


def _ages_as_times(products: Products) -> None:
    for entry in (*products.values(), *_entries(products, "transitions"), *_entries(products, "payments")):
        for side in ("from", "until", "at"):
            if f"{side}_age" in entry and f"{side}_time" not in entry:
                entry[f"{side}_time"] = f"{entry.pop(f'{side}_age')} - age"


def _split_in_two(products: Products) -> None:
    """But for payments that are drawn, whose halves would be drawn apart."""
    for product in products.values():
        for key in ("transitions", "payments"):
            entries = []
            for entry in product[key]:
                is_drawn = key == "payments" and not entry.keys().isdisjoint({"probability", "intensity"})
                formula = _formula_key(entry)
                entries += (
                    [entry]
                    if is_drawn
                    else [entry | {formula: f"{share} * ({entry[formula]})"} for share in (0.25, 0.75)]
                )
            product[key] = entries


def _renamed_and_reordered(products: Products) -> None:
    """The book's states are renamed too. The first state stays first, since it is the default."""

    def renamed(value: Any) -> Any:
        return [renamed(each) for each in value] if isinstance(value, list) else f"state {value}"

    for product in products.values():
        first, *others = renamed(product["states"])
        product |= {
            "states": [first, *others[::-1]],
            "transitions": product["transitions"][::-1],
            "payments": product["payments"][::-1],
        }
        for entry in (*product["transitions"], *product["payments"], product.get("paid_up", {})):
            entry |= {key: renamed(entry[key]) for key in entry.keys() & {"from", "to", "in", "on"}}


def _parameters_in_formulas(products: Products) -> None:
    for entry in (*_entries(products, "transitions"), *_entries(products, "payments")):
        entry |= {key: re.sub(r"\bsize\b", "1.5", value) for key, value in entry.items() if isinstance(value, str)}
    for product in products.values():
        del product["parameters"]["size"]


REWORDINGS: list[Callable[[Products], None]] = [
    _window_as_condition,
    _ages_as_times,
    _split_in_two,
    _renamed_and_reordered,
    _parameters_in_formulas,
]


def _book(seed: int, size: int, on_quarters: bool) -> pd.DataFrame:
    random = np.random.default_rng([24, seed])
    ages = random.uniform(59.5, 61.4, size)
    facts = {"age": np.round(4 * ages) / 4 if on_quarters else ages, "state": random.choice(["a", "a", "b"], size)}
    facts |= {"sex": random.choice(["F", "M"], size), "duration": random.choice([0, 0.25, 2], size)}
    return pd.DataFrame({"policy_id": np.arange(size).astype(str), "product": "p", "size": 1.5, "count": 30} | facts)


def _plain() -> Any:
    found = importlib.util.spec_from_file_location("plain", Path(__file__).parents[1] / "tests" / "plain.py")
    assert found is not None and found.loader is not None
    module = importlib.util.module_from_spec(found)
    found.loader.exec_module(module)
    return module


def from_plain_solver(seed: int) -> float | None:
    """The difference for one policy, as a share of its gross value; None if the plain solver is not sure to 1e-7."""
    products = random_products(seed, on_quarters=True)
    book = _book(seed, 1, on_quarters=True)
    ours = portfolio.value(book.assign(count=1), basis_of(products), _MODEL).policies.iloc[0]
    facts = {name: book[name][0] for name in ("age", "state", "duration", "size")} | {
        "sex": float(book["sex"][0] == "M")
    }
    reserve, doubt = _plain().reserve_and_doubt(products, "p", facts, CHAIN)
    gross = ours["benefits"] + ours["premiums"] + abs(ours["expenses"])
    return None if doubt > 3e-8 * gross else abs(ours["reserve"] - reserve) / gross


def _figures(calculation: str, book: pd.DataFrame, products: Products) -> tuple[np.ndarray, np.ndarray]:
    """Some figures, and how far each may move: 1e-7 of the gross value, and the stated errors."""
    arguments = book, basis_of(products), _MODEL, "2003-12-31"
    valued = portfolio.value(*arguments)
    policies = valued.policies.set_index("policy_id").sort_index()
    gross = (policies["benefits"].abs() + policies["premiums"] + policies["expenses"].abs()).to_numpy()
    if calculation == "value":
        return policies[["reserve", "discretionary"]].to_numpy().ravel(), np.repeat(1e-7 * gross, 2)
    if calculation == "solvency":
        found = portfolio.solvency(*arguments, rules=2016)
        figures = np.array([*found.stresses.values(), found.risk_margin, found.interest_up])
        return figures, np.full(len(figures), 1e-7 * gross.sum())
    risk = portfolio.risk(*arguments, quantiles=[0.95], paths=1000)
    errors = np.array([0, risk.std_error + 1e-5 * risk.std, risk.quantile_errors[0.95]]) + 1e-7 * gross.sum()
    return np.array([risk.mean, risk.std, risk.quantiles[0.95]]), errors


def from_rewording(seed: int, calculation: str, size: int = 3) -> float:
    """The largest change, in units of what is allowed. The rows are reversed too. A large `size` takes the kernel."""
    products = random_products(seed)
    if calculation == "risk" and products["p"].get("tax", {}).get("on", "short rate") != "short rate":
        del products["p"]["tax"]
    book = _book(seed, size, on_quarters=False)
    figures, allowed = _figures(calculation, book, products)
    reworded = copy.deepcopy(products)
    reword = REWORDINGS[seed % len(REWORDINGS)]
    reword(reworded)
    if reword is _renamed_and_reordered:
        book = book.assign(state="state " + book["state"])
    others, also_allowed = _figures(calculation, book[::-1], reworded)
    return float(np.max(np.abs(others - figures) / (allowed + also_allowed + 1e-300)))


class _Hunt(NamedTuple):
    name: str
    seeds: range
    find: Callable[[int], float | None]


def hunt() -> None:
    """Each difference is in units of the stated accuracy, so that over 1 is a fault."""

    def plain(seed: int) -> float | None:
        found = from_plain_solver(seed)
        return None if found is None else found / 1e-7

    for name, seeds, find in (
        _Hunt("beside the plain solver", range(500), plain),
        _Hunt("value, reworded", range(1500), lambda seed: from_rewording(seed, "value", 3 if seed < 300 else 1)),
        _Hunt("value by the kernel, reworded", range(1500, 1600), lambda seed: from_rewording(seed, "value", 200)),
        _Hunt("solvency, reworded", range(1600, 1800), lambda seed: from_rewording(seed, "solvency")),
        _Hunt("risk, reworded", range(1800, 1840), lambda seed: from_rewording(seed, "risk")),
    ):
        found = dict[int, float]()
        refused = 0
        for seed in seeds:
            try:
                if (difference := find(seed)) is not None:
                    found[seed] = difference
            except InputError:
                refused += 1
        faults = [seed for seed, difference in found.items() if not difference <= 1]
        worst = f"the worst at {max(found.values()):.2g} of what is allowed"
        report(f"{name}: {len(found):,} products compared, {worst}; {refused} refused; faults: {faults or 'none'}")
