"""The lives' own noise in the year: who dies, falls ill or leaves, given the rate and longevity.

A life's loss is its payments in the year plus its reserve at the end. The variance of that, in each outcome, comes
from the equations of second moments. Its shape comes from simulating each representative's year, and adding up its
lives by Fourier's transform. The two share no solver, so their means and variances check each other.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...life.first_period import in_first_period
from ...life.kernel.spreads import forward_curve
from ...life.products.amounts import BOUGHT, FIXED, ORIGINAL, Amount
from ...life.solver.discount import after_tax
from ...life.solver.monomials import Factor, Key
from ...life.solver.process import FIRST_BOND
from ...rates import RateModel
from ..books.book import Book
from ..books.longevity import Walk
from ..books.phases import in_phases, misfit
from ..books.sampling import Design
from ..books.yearly import Yearly
from ..simulation.bounds import ThinningBounds
from ..simulation.lives import Lives, with_sound_bounds
from ..simulation.rate_path import draw_paths
from .outcomes import Outcomes
from .positions import at_whole_years

_REPRESENTATIVES = 256
_SIMULATED = 500_000  # lives that may move, in all
_BINS = 2**15
_ALMOST_A_YEAR = 1 - 1e-7  # what is due at time 1 is in the reserve then
_BY_SIZE = 0.02  # of a life's size, squared beside its variance, so that every policy may be drawn
_OF_PHASES = 0.05  # the standard error of a year's deviation, where phases stand in for the duration
_FROM_RESPONSE = 0.02  # and where the reserves move with r in more than their discounting


class Estimate(NamedTuple):
    """A figure by the equations and by simulation, with the simulation's standard error."""

    solved: float
    simulated: float
    error: float


def _factors(key: Key, places: dict[Key, int]) -> list[int]:
    """The places of the two reserves whose product is this unknown at time 1. That of the constant is 0."""
    parts = [
        (Factor(each.life, each.state if part < FIRST_BOND else -1, (part,)),) for each in key for part in each.monomial
    ]
    return [places.get(part, -1) for part in parts] + [0] * (2 - len(parts))


def _covariances(first: Yearly, model: RateModel) -> Array:
    """By policy, those of the year's payments and the discounted holdings at its end: [policy, unknown, unknown]."""
    second = Yearly(first.policies, model, walk=False, order=2, first_year=True)
    places = {key: number for number, key in enumerate(first.keys)}
    squares = np.zeros((len(first.policies), len(places) + 1, len(places) + 1))  # the last has a reserve of zero
    for key, values in zip(second.keys, second.first_year.T, strict=True):
        one, other = _factors(key, places)
        squares[:, one, other] += values / 2
        squares[:, other, one] += values / 2
    return squares[:, :-1, :-1] - first.first_year[:, :, None] * first.first_year[:, None]


def _simulated(yearly: Yearly, reserves: Array, model: RateModel, seed: int) -> tuple[Array, Array]:
    """The chances and the losses of each representative's life: [policy, life]."""
    policies = in_first_period(yearly.policies, _ALMOST_A_YEAR)
    curve = forward_curve(model)
    moving = min(_SIMULATED // len(policies), _SIMULATED // 4)

    def simulation(thinning: ThinningBounds) -> tuple[Array, ...]:
        return Lives(policies, curve, thinning).ends(
            draw_paths(curve, 3, 0, 1, seed), moving, np.random.default_rng(seed)
        )

    chances, paid, state, original, bought = with_sound_bounds(simulation)
    levels = {FIXED: 1.0, ORIGINAL: original, BOUGHT: bought}
    held = np.zeros(paid.shape)
    for (factor,), reserve in zip(yearly.keys[1:], reserves.T[1:], strict=True):
        if factor.monomial[0] < FIRST_BOND:
            held += (state == factor.state) * levels[Amount(factor.monomial[0])] * reserve[:, None]
    return chances, paid + held * after_tax(model, policies.product.tax).prices(1)


def _sum_of_lives(chances: Array, losses: Array, counts: Array) -> tuple[Array, Array]:
    """The values of the sum's departure from its mean, and the chance of each."""
    jumps = losses - losses[:, :1]
    means = (chances * jumps).sum(axis=1)
    deviation = math.sqrt(max(counts @ ((chances * jumps**2).sum(axis=1) - means**2), 0))
    width = (20 * deviation + 10 * np.abs(jumps).max()) / _BINS or 1.0
    transform = np.ones(_BINS // 2 + 1, complex)
    for chance, place, count in zip(chances, jumps / width, counts, strict=True):
        below = np.floor(place).astype(int)
        masses = np.bincount(below % _BINS, chance * (below + 1 - place), _BINS)
        masses += np.bincount((below + 1) % _BINS, chance * (place - below), _BINS)
        transform *= np.fft.rfft(masses) ** count
    first = round(counts @ means / width) - _BINS // 2
    masses = np.maximum(np.roll(np.fft.irfft(transform), -first), 0)
    return width * (first + np.arange(_BINS)) - counts @ means, masses / masses.sum()


class OwnNoise:
    """The departure of one book's loss from its mean, given the rate and longevity.

    Attributes:
        variance: By [state, twist, longevity's step].
        relative_error: The standard error of its deviation, as a share of that.
        shape_error: How far its shape may move a quantile.
        mean: Of the representatives' loss, by both routes,
        spread: and its variance.
    """

    def __init__(self, book: Book, walk: Walk | None, model: RateModel, outcomes: Outcomes, seed: int) -> None:
        self.kept = book.kept
        if walk and walk.sample.certain.all():
            sample, chosen, yearly = walk.sample, walk.policies, walk.yearly
        else:
            per_life = book.per_life
            order = np.lexsort([book.policies.age, book.policies.state])
            sizes = (
                book.policies.count
                * (per_life.variance + (_BY_SIZE * per_life.size) ** 2)
                / (1 + book.policies.horizon)
            )
            sample = Design.of_policies(sizes[order], _REPRESENTATIVES).draw(np.random.default_rng(1))
            chosen = sample.standing_for(book.policies.take(order))
            yearly = Yearly(in_phases(chosen), model, walk=False)
        counts = chosen.count
        growth = at_whole_years(outcomes.growth(book.kept), yearly.years)
        covariances = _covariances(yearly, model)
        later = yearly.after_a_year
        by_years = np.einsum("p,npus,puv,npvt->nst", counts, later, covariances, later, optimize=True)
        self.variance = np.maximum(np.einsum("izs,nst,izt->izn", growth, by_years, growth, optimize=True), 0)

        middle = later[len(later) // 2]

        def variances(factors: Array) -> Array:
            reserves = middle @ factors
            return counts * np.maximum(np.einsum("pu,puv,pv->p", reserves, covariances, reserves), 0)

        plain = variances(np.ones(yearly.years))
        chances, losses = _simulated(yearly, middle.sum(axis=2), model, seed)
        self._compare(chances, losses, counts, (yearly.first_year * middle.sum(axis=2)).sum(axis=1), plain.sum())
        self._values, masses = _sum_of_lives(chances, losses, np.maximum(counts.round(), 1))
        self._values -= masses @ self._values
        deviation = math.sqrt(masses @ self._values**2)
        self._values /= deviation or 1.0
        self._cumulative = masses.cumsum()

        total = float(plain.sum()) or 1.0
        shares = [math.sqrt(sample.squared_error(plain)) / total / 2, _FROM_RESPONSE * book.responds(outcomes.chain)]
        shares.append(self.spread.error / total / 2)
        if chosen.product.clocked_states:
            shares.append(_OF_PHASES + plain @ misfit(chosen, forward_curve(model)) / total)
        self.relative_error = math.hypot(*shares)
        # One shape serves all outcomes, though the policies' sums at risk do not move in step.
        moved = variances(
            growth[np.searchsorted(outcomes.state_chances(1.0).cumsum(), 0.05), len(outcomes.scores) // 2]
        )
        out_of_step = np.linalg.norm(np.sqrt(moved) - np.sqrt(plain * moved.sum() / total))
        self.shape_error = 2 * float(out_of_step) + 4 * deviation * float(self._values[1] - self._values[0])

    def _compare(self, chances: Array, losses: Array, counts: Array, means: Array, variance: float) -> None:
        """The lives that may move are taken as independent draws, which overstates the errors."""

        def estimate(solved: float, values: Array) -> Estimate:
            errors = counts * chances[:, 1] * values[:, 1:].std(axis=1) * math.sqrt(values.shape[1] - 1)
            return Estimate(solved, float(counts @ (chances * values).sum(axis=1)), float(np.linalg.norm(errors)))

        self.mean = estimate(float(counts @ means), losses)
        self.spread = estimate(variance, (losses - means[:, None]) ** 2)

    def standardised(self, count: int, random: np.random.Generator) -> Array:
        """Draws with mean 0 and variance 1."""
        return self._values[np.searchsorted(self._cumulative, random.random(count)).clip(max=_BINS - 1)]
