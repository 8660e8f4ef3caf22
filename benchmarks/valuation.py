"""Reserves: the solver beside a loop over SciPy's, and the kernel beside the solver."""

import itertools
import time
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

from phaselife.engine.arrays import Array
from phaselife.engine.life.products.policies import Policies
from phaselife.engine.life.valuation import value_policies
from phaselife.portfolio import value

from .common import BASIS, DATE, cpu, model, report
from .processes import in_units


def _policies(name: str, ages: Array, **given: Any) -> Policies:
    product = BASIS.product(name)
    ones = np.ones(len(ages))
    parameters = {key: ones * value for key, value in {**product.parameters, **given}.items()}
    return Policies(product, ages, np.zeros(len(ages), int), ones, ones, parameters, DATE)


def _by_solve_ivp(age: float, premium: float, tolerance: float) -> float:
    """Thiele's equations on the joint chain, restarted at each knot of the shift, which is SciPy's fastest way."""
    chain = model()
    interest = np.diag(chain.rates) - chain.generator
    size = chain.dimension

    def slope(time: float, reserves: Array, shift: float, working: bool) -> Array:
        x = age + time
        active = reserves[:size]
        disabled = reserves[size:]
        death = 0.0005 + 10 ** (0.038 * x - 4.12)
        onset = working * (0.0004 + 10 ** (0.06 * x - 5.46))
        recovery = working * 2.0058 * np.exp(-0.117 * x)
        first = interest @ active + (shift + death + onset) * active - onset * disabled + (premium if working else -1)
        second = interest @ disabled + (shift + (1 + working) * death + recovery) * disabled - recovery * active - 1
        return np.concatenate([first, second])

    reserves = np.zeros(2 * size)
    for end, start in itertools.pairwise(np.unique([*np.arange(110 - age), 65 - age, 110 - age])[::-1]):
        arguments = float(chain.shift.at(start)), age + (start + end) / 2 < 65
        reserves = solve_ivp(
            slope, (end, start), reserves, args=arguments, rtol=tolerance, atol=tolerance, first_step=end - start
        ).y[:, -1]
    return float(chain.initial @ reserves[:size])


def pension() -> None:
    """The paper's pension, all ages distinct, on a shifted 10-state model."""
    ages = np.random.default_rng(0).uniform(20, 64, 50_000)
    fast, result = cpu(lambda: value_policies(_policies("pension", ages, premium=0.15), model(), exact=True))
    slow = cpu(lambda: [_by_solve_ivp(age, 0.15, 1e-7) for age in ages[:30]], 2)[0]
    exact = [_by_solve_ivp(age, 0.15, 1e-11) for age in ages[:30]]
    ours = len(ages) / fast
    loop = len(exact) / slow
    report(
        f"{ours:,.0f} policies a CPU second, solve_ivp {loop:,.0f}: {ours / loop:,.0f} times faster (target 500, "
        "aim 1,000); "
        f"largest error {np.abs(result.reserves[:30] - exact).max():.0e}"
    )


def million_pensions() -> None:
    """From a frame to frames, with distinct ages and three retirement ages."""
    random = np.random.default_rng(0)
    count = 1_000_000
    amounts = {name: random.uniform(1e4, 1e5, count) for name in ("premium", "life_annuity", "disability_annuity")}
    book = pd.DataFrame(
        {
            "policy_id": [f"policy-{number}" for number in range(count)],
            "product": "pension",
            "age": random.uniform(20, 90, count),
            "retirement_age": random.choice([65.0, 67.0, 68.5], count),
            **amounts,
        }
    )

    def seconds(exact: bool) -> float:
        start = time.process_time()
        results[exact] = value(book, BASIS, model(), exact=exact).policies
        return time.process_time() - start

    results = dict[bool, pd.DataFrame]()
    by_kernel = in_units(partial(seconds, exact=False))
    one_by_one = in_units(partial(seconds, exact=True), repeats=1)
    gross = results[True]["benefits"] + results[True]["premiums"]
    worst = ((results[False]["reserve"] - results[True]["reserve"]).abs() / gross).max()
    report(f"{by_kernel:.1f} units (target 3), and {one_by_one:.0f} if exact; the worst difference is {worst:.0e}")
