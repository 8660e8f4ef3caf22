"""Reserves, beside a loop over SciPy's solver and a monthly projection in heavylight."""

import itertools
from functools import partial
from typing import Any

import heavylight
import numpy as np
from scipy.integrate import solve_ivp

from phaselife.engine.arrays import Array
from phaselife.engine.life.products.policies import Policies
from phaselife.engine.life.valuation import value_policies

from .common import BASIS, DATE, cpu, model, report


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
    fast, result = cpu(lambda: value_policies(_policies("pension", ages, premium=0.15), model()))
    slow = cpu(lambda: [_by_solve_ivp(age, 0.15, 1e-7) for age in ages[:30]], 2)[0]
    exact = [_by_solve_ivp(age, 0.15, 1e-11) for age in ages[:30]]
    ours = len(ages) / fast
    loop = len(exact) / slow
    report(
        f"{ours:,.0f} policies a CPU second, solve_ivp {loop:,.0f}: {ours / loop:,.0f} times faster (target 500, "
        "aim 1,000); "
        f"largest error {np.abs(result.reserves[:30] - exact).max():.0e}"
    )


class _Monthly(heavylight.Model):  # type: ignore[misc]
    """Decrements and payments by month, with cash flows in the middle of it."""

    def covered(self, t: int) -> Array:
        return np.clip(12 * self.terms - t, 0, 1)

    def dying(self, t: int) -> Array:
        return 1 - np.exp(-(0.0005 + 10 ** (0.038 * (self.ages + (t + 0.5) / 12) - 4.12)) * self.covered(t) / 12)

    def alive(self, t: int) -> Array:
        return self.alive(t - 1) - self.deaths(t - 1) if t else np.ones(len(self.ages))

    def deaths(self, t: int) -> Array:
        return self.alive(t) * self.dying(t)

    def claims(self, t: int) -> Array:
        return self.deaths(t) * self.sums

    def premiums(self, t: int) -> Array:
        return (self.alive(t) - self.deaths(t) / 2) * self.covered(t) * self.premium / 12

    def present_value(self, t: int) -> Array:
        return (self.claims(t) - self.premiums(t)) * self.discounts[t]


def term_insurance() -> None:
    """Distinct ages, terms of 10, 15 and 20 years."""
    random = np.random.default_rng(0)
    count = 100_000
    ages = random.uniform(20, 60, count)
    terms = random.choice([10.0, 15.0, 20.0], count)
    sums = random.uniform(1e5, 1e6, count)
    discounts = model().prices((np.arange(240) + 0.5) / 12)

    def project(batch: int) -> float:
        total = 0.0
        for age, term, amount in zip(*(each.reshape(-1, batch) for each in (ages, terms, sums)), strict=True):
            run = _Monthly(proj_len=240, ages=age, terms=term, sums=amount, premium=amount / 400, discounts=discounts)
            total += np.sum(list(map(run.present_value, range(240))))
        return total

    policies = _policies("term_insurance", ages, term=terms, death_sum=sums, premium=sums / 400)
    fast, ours = cpu(lambda: value_policies(policies, model()).reserves.sum())
    report(f"{count / fast:,.0f} policies a CPU second (target 5 times heavylight)")
    # All at once, heavylight's time is often mostly page faults, so the batched figure is the fair one.
    for batch in (5000, count):
        slow, theirs = cpu(partial(project, batch))
        report(
            f"heavylight, {batch:,} at a time, {count / slow:,.0f}: {slow / fast:.1f} times faster; "
            f"totals differ by {abs(theirs / ours - 1):.0e}"
        )
