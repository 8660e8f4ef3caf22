"""Reads a file of what-if scenarios, for one basis and one model."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import get_args

import numpy as np

from ..engine.errors import InputError, suggest
from ..engine.life.products.formula import Formula
from ..engine.life.products.parser import Vocabulary, parse
from ..engine.life.products.product import Product, Risk
from ..engine.life.scenario import Changes, Scenario
from ..engine.rates import RateModel
from ..engine.rates.stressed import ByMaturity, rebuilt, with_zero_rates
from ..schemas.basis import Expression
from ..schemas.documents import validated
from ..schemas.scenarios import ScenarioSpec, ScenariosSpec
from .arguments import settings_of
from .bases.reader import Basis
from .curves.other import on_other_curve, read_like
from .curves.quotes import CurveOptions
from .files.source import InputFile, Notes
from .files.text import read_document

Opener = Callable[[str], InputFile]  # finds a file that the scenarios name


def beside(path: str | Path) -> Opener:
    """Finds those that lie beside this one."""
    return lambda relative: InputFile.at(Path(path).parent / relative)


def without_risk(products: Iterable[Product]) -> list[str]:
    """The transitions that no stress touches. One whose intensity is a plain 0 could not be."""
    return list(
        dict.fromkeys(
            f"{product.name}: {product.states[each.source]} to {product.states[each.target]}"
            for product in products
            for each in product.transitions
            if each.risk is None and (each.intensity.operation != "number" or each.intensity.value)
        )
    )


def _model(name: str, spec: ScenarioSpec, model: RateModel, open_file: Opener, notes: Notes) -> RateModel:
    if spec.curve:
        options = settings_of(CurveOptions, spec.curve.model_dump())
        reading = read_like(model, open_file(spec.curve.file), options)
        model = on_other_curve(model, reading, f"The curve of scenario {name!r}", notes)
    if spec.ufr is not None or spec.va is not None:
        model = rebuilt(model, spec.ufr, spec.va)
    if not spec.shift and not spec.twist:
        return model
    points = sorted((float(years), change) for years, change in spec.twist.items()) or [(0.0, 0.0)]
    twist = ByMaturity(*np.array(points).T)
    return with_zero_rates(model, lambda times, rates: rates + spec.shift + twist.at(times))


def _parameter(name: str, text: Expression, products: list[Product]) -> Formula:
    having = [product for product in products if name in product.used_parameters]
    if not having:
        known = sorted({each for product in products for each in product.used_parameters})
        raise InputError(f"no product uses a parameter {name!r}. {suggest(name, known)}")
    shared = set.intersection(*(set(product.used_parameters) for product in having))
    return parse(text, Vocabulary({*shared, "age"}, {}))


def _changes(spec: ScenarioSpec, products: list[Product]) -> Changes | None:
    factors = {risk: getattr(spec, risk) for risk in get_args(Risk) if getattr(spec, risk) is not None}
    for risk in {*factors, *["mortality"] * bool(spec.improvement)} - {
        each.risk for product in products for each in product.transitions
    }:
        raise InputError(f'no transition of the basis has risk = "{risk}". Add that to those which it should change.')
    changes_expenses = spec.expenses is not None or spec.expense_inflation is not None
    if changes_expenses and all(each.kind != "expense" for some in products for each in some.payments):
        raise InputError('no payment of the basis has kind = "expense". Remove the key that changes those.')
    parameters = {name: _parameter(name, text, products) for name, text in spec.parameters.items()}
    if not factors and not parameters and not changes_expenses and not spec.improvement:
        return None
    return Changes(
        factors,
        1.0 if spec.expenses is None else spec.expenses,
        parameters,
        True,
        spec.expense_inflation,
        spec.improvement,
    )


def load_scenarios(file: InputFile, open_file: Opener, basis: Basis, model: RateModel, notes: Notes) -> list[Scenario]:
    """Read the scenarios of a file, in its order."""
    products = list(basis.products.values())
    scenarios = []
    for name, spec in validated(ScenariosSpec, read_document(file, "TOML"), file.name).scenarios.items():
        try:
            scenarios.append(Scenario(name, _model(name, spec, model, open_file, notes), _changes(spec, products)))
        except InputError as error:
            raise InputError(f"{file.name}, scenario {name!r}: {error}") from None
    if any(each.changes and each.changes.factors for each in scenarios) and (untouched := without_risk(products)):
        notes.warn(f"These transitions have no risk, so no scenario's factor changes them. {'; '.join(untouched)}.")
    return scenarios
