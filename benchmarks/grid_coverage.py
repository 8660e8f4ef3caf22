"""How often the grid's stated error holds, against closed forms for one life at a flat rate."""

import math
import tempfile
from pathlib import Path

import numpy as np

from phaselife.data import read_basis
from phaselife.engine.arrays import Array
from phaselife.engine.distribution import distribution
from phaselife.engine.life import Contract
from phaselife.engine.rates import RateModel

from .common import report

POLICIES = 150
LEVELS = (0.001, 0.005, 0.05, 0.25, 0.5, 0.9, 0.95, 0.995)
_DEATHS = 2_000_000  # times of death in the closed form: its own error is far below the grid's
_BASIS = """
[products.p]
states = ["alive", "dead"]
until_time = {term}
transitions = [{{ from = "alive", to = "dead", intensity = "{hazard} * exp(0.09 * t)" }}]
payments = [
  {{ in = "alive", kind = "premium", rate = {premium} {instalments} }},
  {{ in = "alive", rate = {annuity} }},
  {{ on = ["alive", "dead"], amount = {on_death} }},
  {{ in = "alive", amount = {at_end}, at_time = {term} }},
]
"""


def _policy(number: int) -> tuple[Contract, Array, Array]:
    """A contract, with its present values in order and the probability up to each."""
    random = np.random.default_rng(number)
    term = int(random.integers(1, 40))
    hazard = 10 ** random.uniform(-3.5, -1.7)
    rate = random.choice([-0.005, 0.0001, 0.01, 0.03, 0.06])
    per_year = random.choice([0, 1, 12])
    premium, annuity, on_death, at_end = random.choice([0, 1, 1], 4) * np.array([0.8 / term, 0.05, 1, 1])
    on_death = on_death or float(not (premium or annuity or at_end))
    instalments = f", per_year = {per_year}" if per_year else ""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "basis.toml").write_text(_BASIS.format(**locals()))
        product = read_basis(Path(folder, "basis.toml")).product("p")
    force = math.log1p(rate)
    edges = np.linspace(0, term, _DEATHS + 1)
    survival = np.exp(-hazard * np.expm1(0.09 * edges) / 0.09)
    ends = np.append((edges[1:] + edges[:-1]) / 2, term)
    continuous = -np.expm1(-force * ends) / force
    paid = continuous
    if per_year:
        paid = np.expm1(-force * np.ceil(ends * per_year) / per_year) / math.expm1(-force / per_year) / per_year
    values = annuity * continuous - premium * paid + np.exp(-force * ends) * np.where(ends < term, on_death, at_end)
    order = np.argsort(values)
    chances = np.append(-np.diff(survival), survival[-1])
    return Contract(product, RateModel.flat(rate), age=40), values[order], chances[order].cumsum()


def misses(number: int) -> list[float]:
    """At each level, the quantile's true error over the stated one, and then the expected shortfall's."""
    contract, values, cumulative = _policy(number)
    law = distribution(contract)
    own_error = 3 * law.std / _DEATHS**0.9
    found = []
    for level in LEVELS:
        exact = values[np.searchsorted(cumulative, level)]
        shortfall = exact + np.maximum(values - exact, 0) @ np.diff(cumulative, prepend=0) / (1 - level)
        found.append(abs(law.quantile(level) - exact) / (law.error(level) + own_error))
        found.append(abs(law.expected_shortfall(level) - shortfall) / (law.shortfall_error(level) + own_error))
    return found


def of_policies() -> None:
    """All the policies."""
    found = np.array([misses(number) for number in range(POLICIES)])
    for name, part in (("quantiles", found[:, ::2]), ("expected shortfalls", found[:, 1::2])):
        report(
            f"{part.size:,} {name}: {np.mean(part <= 1):.1%} within their error, the worst at {part.max():.1f} times"
        )
