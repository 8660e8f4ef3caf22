"""The kernel beside the general solver, on random products, policies and chains."""

import datetime
from collections import Counter
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from phaselife.data import InputError, read_model, samples
from phaselife.data.rules import read_rules
from phaselife.engine.life import Product
from phaselife.engine.life.products.policies import Policies
from phaselife.engine.life.scenario import Changes, Scenario
from phaselife.engine.life.solver.discount import bumped
from phaselife.engine.life.stress.run_off import run_offs
from phaselife.engine.life.tally import added
from phaselife.engine.life.valuation import value_policies, without_options
from phaselife.engine.rates import Curve, RateModel, anchoring

from .common import report
from .random_products import basis_of, random_products

_DATE = datetime.date(2003, 12, 31)
_NEAR = [0, 0, 1e-10, -1e-10, 2e-8, -2e-8, 1e-6, -1e-6, 1e-4, -1e-4]  # years from a whole quarter


@cache
def chains() -> list[RateModel]:
    """A flat rate, a general chain with knots off the whole years, and an anchored chain."""
    curve = Curve.from_function(lambda years: np.exp(-0.03 * years + 0.01 * np.sin(years)), [0.3, *range(1, 31)])
    general = read_model(samples.FOLDER / "paper-model.json").repricing(curve)
    by_year = general.repricing(
        Curve.from_function(lambda years: 1.03**-years * (1 + np.sin(years) / 500), range(1, 31))
    )
    return [RateModel.flat(0.03), general, anchoring.typical(by_year)]


def random_policies(product: Product, seed: int, count: int) -> Policies:
    """Half of them are within a hair of a whole quarter of age. Some leave their premium to be solved for."""
    random = np.random.default_rng([5, seed])
    ages = random.uniform(59, 61.4, count)
    ages[::2] = np.round(4 * ages[::2]) / 4 + random.choice(_NEAR, len(ages[::2]))
    facts = {
        "retire": random.choice([62, 62.5, 61.7], count),
        "k": random.choice([0.25, 0.5, 0.93], count),
        "size": random.lognormal(0, 1, count),
        "premium": np.where(random.random(count) < 0.3 * (seed % 2), np.nan, random.uniform(0, 100, count)),
        "duration": random.choice([0, 0.1, 0.5, 3], count),
        "entry_age": ages - random.choice([0, 0.4, 2], count),
        "account": np.full(count, np.nan),
        "paid_up": 1.0 * (random.random(count) < 0.2),
    }
    states = random.choice([0, 0, 0, 1, 2], count)
    parameters = {name: facts[name] for name in product.parameters}
    return Policies(product, ages, states, 1.0 * random.integers(2, size=count), 1.0 + states, parameters, _DATE)


class Differences(NamedTuple):
    """The worst of each kind, as shares of the gross value, and the policies that the kernel took or did not."""

    reserves: float
    cash_flows: float
    stresses: float
    policies: int
    reasons: dict[str, int]


def differences(seed: int, count: int = 200, with_stresses: bool = True) -> Differences:
    """For one random product. Reserves include the technical one, the discretionary part and two scenarios."""
    product = basis_of(random_products(seed)).product("p")
    model = chains()[seed % 3]
    policies = random_policies(
        product, seed, count if not (product.technical or product.clocked_states) else count // 8
    )
    scenarios = [Scenario("worse", model, Changes({"mortality": 2.0, "recovery": 0.5}, expenses=1.2))]
    scenarios += filter(None, [without_options(product, model)])
    fast, exact = (value_policies(policies, model, scenarios=scenarios, exact=each) for each in (False, True))
    if fast.problems.keys() != exact.problems.keys():
        raise InputError(f"The kernel refuses {fast.problems}, and the solver {exact.problems}.")
    rows = exact.valid
    gross = np.abs(exact.values).sum(axis=0)[rows] + 1e-300
    pairs = [(fast.values, exact.values), (fast.discretionary, exact.discretionary)]
    pairs += [(np.nan_to_num(fast.technical), np.nan_to_num(exact.technical))]
    pairs += [(fast.in_scenarios[each], exact.in_scenarios[each]) for each in scenarios]
    reserves = max(np.max(np.abs(one - other)[..., rows] / gross, initial=0) for one, other in pairs)
    total = gross @ policies.count[rows] + 1e-300
    gaps = [*fast.yearly.parts.items(), *((part, -figures) for part, figures in exact.yearly.parts.items())]
    by_part = max((np.abs(each).max() for each in added(gaps).values()), default=0.0)
    cash_flows = max(by_part, abs(fast.yearly.behaviour - exact.yearly.behaviour)) / total
    stresses = 0.0
    if with_stresses:
        valued = replace(exact.valid_policies)
        models = [bumped(model), model]  # the first is stressed today alone, as a curve with the VA is
        one, other = (run_offs(valued, models, read_rules()[0].sizes, each).run_offs for each in (False, True))
        stresses = max(
            np.abs(getattr(first, name) - getattr(second, name)).max()
            for first, second in zip(one, other, strict=True)
            for name in ("reserves", "net", "rises")
        )
    path = fast.fast_path
    return Differences(float(reserves), float(cash_flows), float(stresses / total), path.policies, dict(path.reasons))


def against_solver(products: int = 600) -> None:
    found = dict[int, Differences]()
    for seed in range(products):
        try:
            found[seed] = differences(seed, with_stresses=seed % 4 == 0)
        except InputError as refusal:
            report(f"product {seed} is not compared: {refusal}")
    for kind in Differences._fields[:3]:
        seed = max((getattr(each, kind), seed) for seed, each in found.items())[1]
        report(f"{kind.replace('_', ' ')}: the worst difference is {getattr(found[seed], kind):.1e}, in product {seed}")
    report(f"{sum(each.policies for each in found.values()):,} policies of {len(found)} products took the kernel")
    for reason, count in sum((Counter(each.reasons) for each in found.values()), Counter[str]()).most_common():
        report(f"{count:,} policies {reason}")
