"""The distribution of the year's loss: its moments from the equations, and its quantiles from scenarios."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from ...arrays import Array
from ...assets import Assets
from ...parallel import side_by_side
from ...rates import RateModel
from ..books.book import Book
from ..books.longevity import walk_of
from ..check.comparisons import Claim, Comparison, Judge
from ..check.cross_check import CrossCheck
from ..portfolio.scenarios import PILOT
from ..result import ROUNDING, Distribution
from ..sampled import Sampled
from ..simulation.rate_path import discounts_along, draw_paths, states_along
from .behaviour import response_of
from .lives import Estimate, OwnNoise
from .outcomes import Outcomes, Stress
from .positions import STEPS, Position, merged, moments, of_assets, of_book, prices_along, weights_at_the_end

DEFAULT_PATHS = 200_000  # they give a normal law's 99.5 % quantile to 0.02 standard deviations
PARTS = ("interest", "twist", "longevity", "lives")
_BLOCK = 2000
_TAIL = 2.5  # standard deviations: an error in a part's spread moves a far quantile by so many times as much
_BETWEEN_TWISTS = 0.002  # of the deviation: what interpolating in straight lines may change
_IN_THE_YEAR = 0.002  # of a figure of the lives: the simulator's growth in steps, and its true caps on an account
_ROUNDING = 1e-14  # a variance below this share of the squared values is what their difference leaves of zero


class _Draws(NamedTuple):
    """By scenario: the loss by [hedged or not, part], and its squared error."""

    parts: Array
    error_variances: Array


@dataclass(frozen=True, eq=False)
class Loss:
    """Its `law`, how far that law's deviation may be off, and each of its `PARTS` by itself."""

    law: Distribution
    std_error: float
    parts: dict[str, Distribution]


class Year:
    """Some books and their assets over the coming year."""

    def __init__(
        self, books: Sequence[Book], assets: Assets | None, model: RateModel, stress: Stress, seed: int
    ) -> None:
        self.outcomes = outcomes = Outcomes(model, stress)
        self._seed = seed
        walks = side_by_side(lambda book: walk_of(book, model), books, "Solving for longevity")
        moves = outcomes.chain.dimension > 1 or not stress.is_plain
        self.responses = [
            response_of(book, outcomes) for book in books if book.policies.product.depends_on_interest and moves
        ]
        self.noises = side_by_side(
            lambda pair: OwnNoise(*pair, model, outcomes, seed),
            list(zip(books, walks, strict=True)),
            "Following the lives",
        )
        owed = [each for pair in zip(books, walks, strict=True) for each in of_book(*pair, outcomes)]
        owed += [each for response in self.responses for each in response.positions]
        held = of_assets(assets, outcomes) if assets else []
        self.assets = -sum(each.today for each in held) + 0.0
        self.from_longevity = sum(float(walk.shift.sum()) for walk in walks if walk)
        unheld = [each._replace(today=0.0, paid=0 * each.paid, closing=0 * each.closing) for each in held]
        self._positions = [merged(owed + each, outcomes) for each in (held, unheld)]
        self._size = sum(abs(each.today) for each in (*owed, *held))
        self._longevity_error = 0.0
        for walk in filter(None, walks):
            terms = walk.given_first_step.sum(axis=2) - STEPS.chances @ walk.given_first_step.sum(axis=2)
            terms *= np.sqrt(len(STEPS) * STEPS.chances)[:, None]
            self._longevity_error += walk.relative_error(terms) * math.sqrt(np.mean(terms.sum(axis=1) ** 2))

    def _block(self, stress: float, first: int, prices: dict[float, Array]) -> _Draws:
        outcomes = self.outcomes
        chain = outcomes.first_year(stress)
        times = self._positions[0][0].times
        paths = draw_paths(chain, 1.0, first, _BLOCK, self._seed)
        random = np.random.default_rng([self._seed, first, 3])
        states = states_along(paths, times)
        place = states[:, -1] + outcomes.is_smooth * (random.random(_BLOCK) - 0.5)
        twist = np.interp(stress * random.standard_normal(_BLOCK), outcomes.scores, np.arange(len(outcomes.scores)))
        step = STEPS.at(random.standard_normal(_BLOCK))
        beyond_curve = {kept: discounts_along(chain, paths, times, kept) / own for kept, own in prices.items()}

        def looked_up(table: Array) -> Array:
            """From [state, twist, step] to [scenario, step]."""
            by_step = np.moveaxis(table, 2, 0)
            return np.transpose(
                [scipy.ndimage.map_coordinates(each, [place, twist], order=1, mode="nearest") for each in by_step]
            )

        def parts_of(each: Position) -> Array:
            factors = beyond_curve[each.kept]
            paid = (factors * each.paid[np.arange(len(times)), states]).sum(axis=1)
            untwisted = each.closing @ STEPS.chances @ outcomes.twist_chances(stress)
            by_step = looked_up(each.closing)
            closing = [
                np.interp(place, np.arange(len(untwisted)), untwisted),
                by_step @ STEPS.chances,
                (by_step * step).sum(axis=1),
            ]
            return np.diff(paid - each.today + factors[:, -1] * closing, axis=0, prepend=0)

        noise = np.zeros(_BLOCK)
        for each in self.noises:
            variance = (looked_up(np.broadcast_to(each.variance, self._positions[0][0].closing.shape)) * step).sum(
                axis=1
            )
            noise += (
                beyond_curve[each.kept][:, -1] * np.sqrt(np.maximum(variance, 0)) * each.standardised(_BLOCK, random)
            )
        error_variances = (
            sum((np.sqrt(looked_up(each.error_variance[..., None])[:, 0]) for each in self.responses), np.zeros(_BLOCK))
            ** 2
        )
        return _Draws(
            np.array([[*sum(map(parts_of, some), np.zeros((3, _BLOCK))), noise] for some in self._positions]),
            error_variances,
        )

    def _loss(self, positions: list[Position], stress: float, parts: Array, error_variances: Array) -> Loss:
        outcomes = self.outcomes
        mean, variance = moments(positions, outcomes, stress)
        own = [
            float(np.sum(weights_at_the_end(outcomes, stress, *[each.kept] * 2) * each.variance))
            for each in self.noises
        ]
        if variance < _ROUNDING * self._size**2:
            variance = 0.0
        std = math.sqrt(variance + sum(own))
        laws = {name: Sampled.of(part, part.mean(), part.std()) for name, part in zip(PARTS, parts, strict=True)}
        if not std:
            return Loss(Distribution.certain(mean), 0.0, dict(laws))
        in_variance = sum(each.relative_error * part for each, part in zip(self.noises, own, strict=True))
        in_variance = math.hypot(in_variance, self._longevity_error * laws["longevity"].std)
        values = parts.sum(axis=0)
        of_spread = (_TAIL * in_variance / std) ** 2 + (_BETWEEN_TWISTS * std * bool(outcomes.stress.twist)) ** 2
        by_value = error_variances[np.argsort(values)]
        near = np.array([each.mean() for each in np.array_split(by_value, PILOT)])
        claim_size = 2 * math.hypot(
            *(each.shape_error * math.sqrt(part) / std for each, part in zip(self.noises, own, strict=True))
        )
        law = replace(Sampled.of(values, mean, std), claim_size=claim_size, error_variances=near + of_spread)
        error = 2 * (in_variance / std + math.sqrt(error_variances.mean()))
        return Loss(law, error, dict(laws))

    def losses(self, stress: float, paths: int) -> tuple[Loss, Loss]:
        """With the assets and without, under this stress of the rate."""
        times = self._positions[0][0].times
        prices = {each.kept: prices_along(self.outcomes, times, each.kept) for each in self._positions[0]}
        blocks = side_by_side(
            lambda first: self._block(stress, first, prices), range(0, paths, _BLOCK), "Drawing years, in blocks"
        )
        parts, error_variances = (np.concatenate(each, axis=-1) for each in zip(*blocks, strict=True))
        hedged, unhedged = (
            self._loss(*each[:1], stress, each[1], error_variances) for each in zip(self._positions, parts, strict=True)
        )
        return hedged, unhedged

    def cross_check(self, loss: Loss, lives: int) -> CrossCheck:
        """The scenarios against the equations' moments, and the lives' simulated year against their equations."""
        judge = Judge.of(4)
        law = loss.law
        values = law.points
        claim = Claim(law, 0.0, law.kurtosis)
        slack = _BETWEEN_TWISTS * law.std * bool(self.outcomes.stress.twist) + ROUNDING**2 * self._size

        def of_lives(figure: str, estimates: list[Estimate]) -> Comparison:
            solved, simulated, errors = np.transpose(estimates)
            half = (
                judge.deviations * np.linalg.norm(errors) + _IN_THE_YEAR * np.abs(solved).sum() + ROUNDING * self._size
            )
            return Comparison(figure, solved.sum(), simulated.sum(), simulated.sum() - half, simulated.sum() + half)

        found = [
            judge.mean("mean", claim, values, slack),
            judge.variance("variance", claim, values, slack),
            of_lives("the lives' payments and closing reserve", [each.mean for each in self.noises]),
            of_lives("variance of those", [each.spread for each in self.noises]),
        ]
        spread = math.sqrt(1 + judge.detectable(found[1]) / law.std**2) - 1 if law.std else 0.0
        return CrossCheck(found, law.draws, lives, values, judge.detectable(found[0]), spread)
