"""Seeded random products from the whole grammar of the basis, as the dictionaries of their TOML.

Lives are aged about 60, and contracts run for a few years, so that slow solvers can check them. `on_quarters`, every
date, step and kink falls on a whole quarter and no table is used, as the tests' plain solver needs.
"""

import json
import tempfile
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from phaselife.data import Basis, read_basis

Entry: TypeAlias = dict[str, Any]
_STATES = ["a", "b", "c", "d"]  # the last is never left
_AGES = range(50, 76)


def toml_of(value: Any) -> str:
    """A dictionary, a list or a plain value as inline TOML."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{json.dumps(key)} = {toml_of(each)}" for key, each in value.items()) + " }"
    return f"[{', '.join(map(toml_of, value))}]" if isinstance(value, list) else json.dumps(value)


def basis_of(products: dict[str, Entry]) -> Basis:
    """With the tables that the products may call."""
    rows = [(age, 0.01 * 1.1 ** (age - 60) * (1 + age % 3 / 4), 0.02 + age % 2 / 100) for age in _AGES]
    files = {
        "q.csv": "age,female,male\n" + "".join(f"{age},{q},{1.5 * q}\n" for age, q, _ in rows),
        "better.csv": "age,female,male\n" + "".join(f"{age},{rate},{rate / 2}\n" for age, _, rate in rows),
        "select.csv": "age,0,1,2\n" + "".join(f"{age},{q / 2},{q / 1.2},{q}\n" for age, q, _ in rows),
        "listed.csv": "whole,value\n" + "".join(f"{age},{20 * q}\n" for age, q, _ in rows),
    }
    life = {"file": "q.csv", "holds": "q"}
    tables = {
        "stepped": life,
        "improved": life | {"holds": "intensity", "improvements": "better.csv", "base_year": 2000},
        "uniform": life | {"between": "uniform"},
        "select": {"file": "select.csv", "holds": "q", "by": "duration", "ages": "entry"},
        "listed": {"file": "listed.csv", "keys": ["whole"]},
    }
    text = f"products = {toml_of(products)}\n"
    used = {name: table for name, table in tables.items() if f"{name}(" in text}
    with tempfile.TemporaryDirectory() as folder:
        for name, content in (files | {"basis.toml": f"{text}tables = {toml_of(used)}"}).items():
            Path(folder, name).write_text(content)
        return read_basis(Path(folder, "basis.toml"))


class _Drawing:
    def __init__(self, seed: int, on_quarters: bool) -> None:
        self.random = np.random.default_rng([23, seed])
        self.on_quarters = on_quarters
        self.uses = {name: self.chance(share) for name, share in {"r": 0.3, "duration": 0.4, "technical": 0.4}.items()}

    def chance(self, share: float) -> bool:
        return bool(self.random.random() < share)

    def one_of(self, *options: Any) -> Any:
        return options[self.random.integers(len(options))]

    def size(self, low: float, high: float) -> float:
        """Even in its logarithm."""
        return float(f"{np.exp(self.random.uniform(np.log(low), np.log(high))):.3g}")

    def date(self, low: float, high: float) -> float:
        value = self.random.uniform(low, high)
        return round(4 * value) / 4 if self.on_quarters or self.chance(0.3) else round(value, 3)

    def shape(self, is_tariff: bool) -> str:
        """A positive formula of about 1."""
        age, time, duration = self.date(60, 63), self.date(0, 3), self.date(0.2, 1.5)
        shapes = [
            "1",
            "1.1**(age - 60)",
            "exp(-0.2 * t) + 0.1 * k",
            "(1 + 0.3 * sex) * sqrt(age / 50)",
            f"(2 if age < {age} else 0.5)",
            f"0.5 + abs(t - {time})",
            f"min(max(age - {age}, 0.25), 1.5)",
            "1 + 0.2 * floor(age - 57)",
            f"0.3 + exp(-((age - {age}) / {self.size(1, 2) if self.on_quarters else self.size(0.02, 1)})**2)",
        ]
        if not self.on_quarters:
            shapes += ["50 * stepped(age)", "50 * improved(age + 2)", "50 * uniform(age)", "listed(floor(age))"]
            shapes += ["50 * select(age, age - entry_age)", "1 + 0.1 * (year - 2003)", "min(1.3**t, 1.5)"]
            shapes += [f"(1.5 if (t - {time})**2 < {self.size(0.001, 1)} else 1)", "1 + log(1 + t)"]
            shapes += [f"0.5 + 1 / (1 + exp((age - {age}) / {self.size(0.003, 0.5)}))"]
        if not is_tariff and self.uses["r"] and self.chance(0.35):
            shapes = ["1 + 20 * max(r - 0.03, 0)", "exp(5 * r * (1 + t))", "(2 if r > 0.04 else 1)"]
        if not is_tariff and self.uses["duration"] and self.chance(0.3):
            shapes = [
                "0.2 + exp(-duration)",
                f"(1 if duration > {duration} else 0.3)",
                f"0.2 + min(duration, {duration})",
            ]
        return f"({self.one_of(*shapes)})"

    def window(self, is_tariff: bool) -> Entry:
        age, time = self.date(60, 63), self.date(0, 3)
        window = self.one_of(
            {},
            {},
            {"until_age": "retire"},
            {"from_age": age},
            {"from_time": time - 1, "until_time": time + 1},
            {"from_time": "retire - age - 1"},
            {"until_time": f"{time} + k"},
        )
        if not is_tariff and self.uses["duration"] and self.chance(0.3):
            early = self.date(0.2, 0.8)
            window |= self.one_of(
                {"from_duration": early}, {"until_duration": 1}, {"from_duration": early, "until_duration": 2}
            )
        return dict(window)

    def transitions(self, is_tariff: bool) -> list[Entry]:
        moves = [("a", "b", "disability"), ("a", "d", "mortality"), ("b", "d", "mortality"), ("c", "d", "mortality")]
        moves += [
            each
            for each in [("b", "a", "recovery"), ("b", "c", "disability"), ("c", "b", "recovery")]
            if self.chance(0.5)
        ]
        highest = 0.5 if self.on_quarters or self.chance(0.8) else 6
        return [
            {"from": source, "to": target, "risk": risk}
            | {"intensity": f"{self.size(0.01, 0.1 if target == 'd' else highest)} * {self.shape(is_tariff)}"}
            | self.window(is_tariff)
            | ({"keep_duration": True} if (source, target) == ("b", "c") and self.chance(0.5) else {})
            for source, target, risk in moves
        ]

    def payment(self, is_tariff: bool) -> Entry:
        amount = f"{self.size(10, 100)} * {self.one_of('1', 'size', 'size')} * {self.shape(is_tariff)}"
        states = self.one_of("a", "b", ["a", "b"], ["b", "c"])
        per_year = self.one_of(1, 2, 4) if self.on_quarters else self.one_of(1, 2, 4, 12)
        forms = [
            {"in": states, "rate": amount},
            {"in": states, "rate": amount, "per_year": per_year, "timing": self.one_of("advance", "arrears")},
            {"in": states, "amount": amount, **self.one_of({"at_age": "retire"}, {"at_time": self.date(0, 3)})},
            {"on": [states, "d"], "amount": amount},
            {"on": ["a", "b"], "amount": amount, **self.one_of({}, {}, {"per_year": per_year})},
        ]
        if not is_tariff:
            forms += [{"on": ["a", "d"], "amount": amount, "probability": f"0.5 + 0.1 * min(t, {self.date(0, 3)})"}]
            forms += [{"in": states, "amount": amount, "intensity": f"0.5 * {self.shape(is_tariff)}"}]
        kind = {"kind": "expense"} if self.chance(0.2) else {"revisable": True} if self.chance(0.2) else {}
        return self.one_of(*forms) | self.window(is_tariff) | kind

    def product(self, is_tariff: bool) -> Entry:
        premium = {"kind": "premium", "in": "a", "rate": "premium", "until_age": "retire"}
        return {
            "states": list(_STATES),
            **self.one_of({"until_age": self.date(63.5, 64.5)}, {"until_time": "3 + k"}),
            "parameters": {"retire": 62, "k": 0.5, "size": 1, "premium": 10},
            "transitions": self.transitions(is_tariff),
            "payments": [
                premium | self.one_of({}, {}, {"per_year": 4}),
                {"name": "pension", "in": ["a", "b", "c"], "rate": "300 * size", "from_age": 61.5},
                *(self.payment(is_tariff) for _ in range(self.random.integers(1, 4))),
            ],
        }

    def with_options(self, product: Entry) -> Entry:
        working = {"until_age": "retire"}
        product = product | {"technical": {"product": "tariff", "rate": "0.02 * k"}, "states": [*_STATES, "gone"]}
        if self.chance(0.6):
            intensity = f"{self.size(0.02, 0.6)} * {self.shape(False)}"
            product["transitions"].append(
                {"from": "a", "to": "gone", "risk": "lapse", "intensity": intensity, **working}
            )
            floor = 20 if self.on_quarters else self.size(20, 900)
            product["payments"].append({"on": ["a", "gone"], "amount": f"max(0.9 * technical_reserve - {floor}, 0)"})
        if self.chance(0.6):
            intensity = f"{self.size(0.02, 0.6)} * {self.shape(False)}"
            product["paid_up"] = {"from": "a", "intensity": intensity, "charge": self.one_of(0, 0.1), **working}
        if self.chance(0.4):
            share = "0.01 + max(r - 0.02, 0)" if self.uses["r"] else "0.03"
            product["dividend"] = self.one_of(share, {"share": share, "buys": ["pension"]})
        if self.chance(0.3):
            fee = {"kind": "expense", "in": ["a", "b"], "rate": "0.01 * technical_reserve + 0.1 * premium"}
            product["payments"].append(fee | self.one_of({}, {"per_year": 4}))
        return product


def random_products(seed: int, on_quarters: bool = False) -> dict[str, Entry]:
    """The product `p`, and its `tariff` if it has one. Its parameters are retire, k, size and premium."""
    drawing = _Drawing(seed, on_quarters)
    product = drawing.product(is_tariff=False)
    if drawing.chance(0.2):
        product["indexation"] = drawing.one_of(0.03, "0.01 * t")
    if drawing.chance(0.3):
        zero_rates = () if on_quarters else ("annual zero rates", "continuous zero rates")
        product["tax"] = {"rate": 0.153, "on": drawing.one_of("short rate", *zero_rates)}
    if drawing.chance(0.3):
        product["expense_inflation"] = 0.03
    if not drawing.uses["technical"]:
        return {"p": product}
    tariff = drawing.product(is_tariff=True)
    tariff = {key: value for key, value in tariff.items() if not key.startswith("until")}
    tariff |= {key: value for key, value in product.items() if key.startswith("until")}
    return {"tariff": tariff, "p": drawing.with_options(product)}
