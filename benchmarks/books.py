"""Seeded books that are unlike the samples, and exact draws of their present value."""

import math
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from phaselife.data import Basis, read_basis, read_curve, read_model, samples
from phaselife.engine.arrays import Array
from phaselife.engine.distribution.simulation import rate_path
from phaselife.engine.distribution.simulation.paths import simulate_lives
from phaselife.engine.life.products.policies import Policies
from phaselife.engine.rates import FitSettings, RateModel, calibrate

from .common import curve

CHAINS = ("flat", "fitted", "birth-death")
_RATE_IF_UNUSED = 0.04
_CENSUS_STRIKE = 0.035  # as in books.toml


class Case(NamedTuple):
    """One book."""

    name: str
    batches: list[Policies]
    model: RateModel
    uses_rate: bool


@cache
def _basis(uses_rate: bool) -> Basis:
    text = Path(__file__).with_suffix(".toml").read_text().replace("{r}", "r" if uses_rate else str(_RATE_IF_UNUSED))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "basis.toml").write_text(text)
        return read_basis(Path(folder, "basis.toml"))


@cache
def chain(kind: str, variant: int) -> RateModel:
    """One of three chains of a kind."""
    of_2003 = read_curve(samples.FOLDER / samples.CURVE).curve
    if kind == "flat":
        return RateModel.flat((0.03, 0.0, -0.005)[variant])
    if kind == "birth-death":
        volatility, reversion = ((0.008, 0.05), (0.005, 0.2), (0.007, 0.03))[variant]
        return calibrate(of_2003, FitSettings((4,), volatility=volatility, mean_reversion=reversion)).model
    if variant == 0:
        return read_model(samples.FOLDER / "paper-model.json")
    return calibrate(*((of_2003, FitSettings((4,))), (curve(), FitSettings((10,))))[variant - 1]).model


class _Maker:
    """Each method makes one kind of book."""

    def __init__(self, random: np.random.Generator, uses_rate: bool) -> None:
        self.random = random
        self.basis = _basis(uses_rate)

    def between(self, low: float, high: float, size: int = 1) -> Array:
        """Evenly in the logarithm."""
        return np.exp(self.random.uniform(math.log(low), math.log(high), size))

    def whole(self, low: float, high: float) -> int:
        return round(self.between(low, high)[0])

    def policies(self, product: str, rows: int, count: ArrayLike = 1, **given: ArrayLike) -> Policies:
        ones = np.ones(rows)
        values = {"sum": self.random.lognormal(0, 0.7, rows), "sensitivity": self.between(0.3, 6, rows)} | given
        defaults = self.basis.product(product).parameters
        parameters = {name: ones * np.asarray(value, float) for name, value in {**defaults, **values}.items()}
        ages = self.random.uniform(30, 80, rows)
        return Policies(
            self.basis.product(product), ages, np.zeros(rows, int), ones, ones * np.asarray(count).round(), parameters
        )

    def sickness(self, most: int = 400) -> list[Policies]:
        rows = self.whole(1, most)
        count = self.whole(1, most / rows)
        falling = self.between(0.02, 6) * self.between(0.5, 1, rows)
        recovery = self.between(0.3, 12)
        return [
            self.policies("sickness", rows, count, term=self.between(0.5, 8, rows), falling=falling, recovery=recovery)
        ]

    def endowments(self, most: int = 1500) -> list[Policies]:
        rows = self.whole(1, min(most, 600))
        count = self.whole(1, most / rows)
        cash = self.random.uniform(0.1, 1.1, rows)
        return [
            self.policies(
                "endowment", rows, count, term=self.between(1, 25, rows), cash=cash, hazard=self.between(0.005, 0.2)
            )
        ]

    def annuities(self, most: int = 600) -> list[Policies]:
        return [self.policies("annuity", self.whole(1, most))]

    def rare_claims(self) -> list[Policies]:
        """Many lives in a few rows, with claims of one size."""
        lives = self.whole(100, 1e6)
        term = self.whole(1, 5)
        hazard = min(self.between(0.05, 1500)[0] / lives / term, 0.05)
        rows = self.whole(1, 4)
        return [
            self.policies("term", rows, lives / rows, sum=1e6, term=term, hazard=hazard, charge=self.random.integers(2))
        ]

    def distinct_rare_claims(self) -> list[Policies]:
        rows = self.whole(200, 8000)
        hazard = self.between(0.3, 60) / rows * self.between(0.3, 1, rows)
        return [
            self.policies("term", rows, term=self.between(0.1, 4, rows), hazard=hazard, charge=self.random.integers(2))
        ]

    def dominated(self) -> list[Policies]:
        """A few huge policies among small ones, of the same product or of another."""
        huge = self.whole(1, 3)
        sums = np.append(self.between(30, 1e4, huge), self.between(0.5, 2, 40))
        counts = np.append(np.ones(huge), np.full(40, self.whole(1, 300)))
        book = self.policies("term", huge + 40, counts, sum=sums, term=2, hazard=self.between(1e-4, 0.02), charge=0)
        return [book, *(self.sickness(100) if self.random.integers(2) else [])]

    def few_lives(self) -> list[Policies]:
        kinds = (self.sickness, self.endowments, self.annuities)
        return [kinds[index](self.whole(1, 4))[0] for index in self.random.choice(3, self.whole(1, 3), replace=False)]

    def mixed(self) -> list[Policies]:
        return [*self.sickness(60), *self.endowments(400), *self.annuities(200)]

    def _guaranteed(self, product: str, most: int, **given: ArrayLike) -> list[Policies]:
        rows = self.whole(1, min(most, 300))
        terms = self.random.integers(1, 25, rows)
        guarantees = self.random.uniform(-0.005, 0.045, rows)
        charges = self.random.uniform(0.2, 1, rows)
        count = self.whole(1, most / rows)
        return [self.policies(product, rows, count, term=terms, guarantee=guarantees, charge=charges, **given)]

    def options(self, most: int = 1000) -> list[Policies]:
        return self._guaranteed("options", most, hazard=self.between(0.01, 0.3))

    def bonus(self, most: int = 100) -> list[Policies]:
        return self._guaranteed("bonus", most)

    def waiting(self, most: int = 1000) -> list[Policies]:
        """A book with a waiting period, in which some lives are sick today."""
        rows = self.whole(1, min(most, 200))
        moves = {"falling": self.between(0.01, 1) * self.between(0.5, 1, rows), "recovery": self.between(0.2, 4)}
        periods = {
            "wait": self.between(0.05, 1),
            "most": self.between(1.2, 10),
            "duration": self.between(0.01, 3, rows),
        }
        book = self.policies(
            "waiting", rows, self.whole(1, most / rows), term=self.between(1, 12, rows), **moves, **periods
        )
        return [replace(book, state=(self.random.random(rows) < 0.15).astype(int))]

    def pensions(self) -> list[Policies]:
        return [*self.options(300), *self.waiting(300), *self.bonus(20)]

    def census(self) -> list[Policies]:
        rows = self.whole(1, 250)
        counts = np.maximum(self.between(2000, 1e6) / rows, 1)
        terms = self.random.integers(1, np.clip(600 // rows, 4, 25), rows)
        moves = {
            "falling": self.between(0.02, 12),
            "recovery": self.between(0.2, 12),
            "hazard": self.between(0.002, 0.1),
        }
        return [self.policies("census", rows, counts, term=terms, charge=self.random.uniform(0, 2, rows), **moves)]


_KINDS: tuple[Callable[[_Maker], list[Policies]], ...] = (
    _Maker.census,
    _Maker.sickness,
    _Maker.rare_claims,
    _Maker.endowments,
    _Maker.dominated,
    _Maker.few_lives,
    _Maker.census,
    _Maker.distinct_rare_claims,
    _Maker.annuities,
    _Maker.mixed,
)
_PENSION_KINDS = (_Maker.options, _Maker.waiting, _Maker.bonus, _Maker.waiting, _Maker.pensions)
PLAIN_BOOKS = 210
BOOKS = 270


def case(number: int) -> Case:
    """Every sixty numbers hold each kind of book on each kind of chain, with and without `r`.

    From `PLAIN_BOOKS` on, the kinds are those with a technical basis, options, bonus, tax or duration.
    """
    random = np.random.default_rng(number)
    kinds = _KINDS if number < PLAIN_BOOKS else _PENSION_KINDS
    kind = kinds[number % len(kinds)]
    chain_kind = CHAINS[number % len(CHAINS)]
    uses_rate = number // 30 % 2 == 0
    batches = kind(_Maker(random, uses_rate))
    lives = sum(batch.count.sum() for batch in batches)
    name = f"{kind.__name__}, {lives:,.0f} lives, {chain_kind}, {'with' if uses_rate else 'without'} r"
    return Case(name, batches, chain(chain_kind, int(random.integers(3))), uses_rate)


def _excess_by_year(book: Case, paths: rate_path.Paths, years: int) -> Array:
    """The integral of the rate above the strike, [path, year]."""
    if not book.uses_rate:
        return np.full((paths.number, years), _RATE_IF_UNUSED - _CENSUS_STRIKE)
    pieces = np.delete(paths.pieces[: paths.starts[-1]], paths.starts[1:] - 1, axis=0)
    owners = np.repeat(np.arange(paths.number), np.diff(paths.starts) - 1)
    starts = owners * (years + 1) + pieces[:, rate_path.START]
    rates = book.model.rates[pieces[:, rate_path.STATE].astype(int)] + pieces[:, rate_path.SHIFT]
    edges = np.append(starts, paths.number * (years + 1))
    integrals = np.append(0, np.cumsum(np.maximum(rates - _CENSUS_STRIKE, 0) * np.diff(edges)))
    return np.diff(np.interp(np.arange(edges[-1]), edges, integrals).reshape(paths.number, years + 1))


def _census(book: Case, count: int, seed: int) -> Array:
    """By binomial numbers, with the two-state chain's transition probabilities in closed form."""
    policies = book.batches[0]
    given = policies.parameters
    years = int(policies.horizon.max())
    paths = rate_path.draw_paths(book.model, years, 0, count, seed)
    discounts = rate_path.discounts_along(book.model, paths, np.arange(1.0, years + 1))
    excess = _excess_by_year(book, paths, years)
    random = np.random.default_rng(seed)
    totals = np.zeros(count)
    for row in range(len(policies)):
        both = given["falling"][row] + given["recovery"][row]
        falls = given["falling"][row] / both * -math.expm1(-both)
        recovers = given["recovery"][row] / both * -math.expm1(-both)
        premium = given["charge"][row] * given["falling"][row] / given["recovery"][row]
        well = np.full(count, int(policies.count[row]))
        sick = np.zeros(count, int)
        for year in range(int(given["term"][row])):
            stays = np.exp(-given["hazard"][row] - given["sensitivity"][row] * np.maximum(excess[:, year], 0))
            well = random.binomial(well, stays)
            sick = random.binomial(sick, stays)
            net = random.binomial(well, falls) - random.binomial(sick, recovers)
            well = well - net
            sick = sick + net
            totals += discounts[:, year] * given["sum"][row] * (sick - premium * well)
    return totals


def exact_draws(book: Case, count: int, seed: int) -> Array:
    """Of the whole book, with no stand-in, no representative and no time step."""
    if book.batches[0].product.name == "census":
        return _census(book, count, seed)
    return simulate_lives(book.batches, book.model, count, seed)
