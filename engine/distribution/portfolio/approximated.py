"""Lives too many to draw: their mean and variance given the path, and a gamma variable about that mean.

The mean is the book's cash flow, discounted along the path. Where that cash flow moves with `r`, the movement is
measured on representatives, and so is the way in which the variance depends on the path. Each figure comes with an
`error_variance`: the squared error that representatives, time steps and phases leave in it, on each path.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...life.preparation import process_of
from ...life.products.policies import Policies
from ...rates import RateModel
from ...rates.stressed import with_yearly_steps
from ..books.book import Book
from ..books.conditional import Conditional
from ..books.flows import cash_flow, timeline_of, timelines_of
from ..books.per_life import has_too_many_pairs, variance_given_path
from ..books.phases import in_phases, misfit
from ..books.sampling import Design, Sample
from ..simulation.rate_path import Paths, discounts_along

_PROBES = 32  # representatives on which the time step is chosen
_FIRST_STEPS = 16  # to the horizon, though none is longer than a year
_MOST_HALVINGS = 7
_STEP_ERROR = 0.005  # of a standard deviation: a step that changes the mean by less is fine enough
_MICROSECONDS = 50.0  # a path, for the representatives of one product
_MOST_NUMBERS = 8_000_000  # in their tables, 64 MB
_MOST_REPRESENTATIVES = 1024
_FEW_TYPICAL = 16  # representatives for the variance; four times as many where that is a good part of the risk
_GOOD_PART = 0.1
_SMALL_PART = 0.01  # below this, half as many and the longest steps will do
_NEGLIGIBLE_PART = 2e-4  # below this, a crude rule will do for how the variance depends on the path
_ALL_HAVE_A_CHANCE = 0.1  # the weight of a policy's size beside its response, which is itself an approximation
_NORMAL = 1e-8  # a squared skewness below this is taken to be this


class Setting(NamedTuple):
    """`pilot` are the paths on which errors are measured. `effort` scales the work on each."""

    model: RateModel
    dates: Array
    pilot: Paths
    effort: float


def _first_step(policies: Policies) -> float:
    """A power of two, so that grids meet the model's knots and each other."""
    return min(2.0 ** math.floor(math.log2(max(policies.horizon.max(), 1e-3) / _FIRST_STEPS)), 1.0)


class _Response:
    """How much more the lives are worth on a path than their expected cash flow, discounted along it.

    Both are taken on a model with fewer knots, which halves the work and all but cancels in their difference.
    """

    def __init__(self, book: Book, setting: Setting, insurance_variance: float) -> None:
        self._setting = setting
        self._model = with_yearly_steps(setting.model)
        self._kept = book.kept
        self._prices = book.discounting(setting.model).prices(setting.dates)
        probes = self._sample(book, _PROBES)[1]
        self.step, probe, step_error = self._refined(in_phases(probes), insurance_variance)
        self._error_variance = step_error**2
        if probes.product.clocked_states:
            coarse = in_phases(probes, coarse=True)
            on_fewer = self._responses(coarse, Conditional(coarse, self._model, 1, self.step))
            on_all = self._responses(in_phases(probes), probe)
            self._error_variance += (on_all - on_fewer).sum(axis=1) ** 2 + (on_all @ misfit(probes, setting.model)) ** 2
        affordable = min(setting.effort * _MICROSECONDS / probe.microseconds, _MOST_NUMBERS / probe.numbers)
        most = np.clip(len(probes) * affordable, _PROBES, _MOST_REPRESENTATIVES * setting.effort)
        self._drawn, representatives = self._sample(book, max(int(most), _PROBES))
        self._policies = in_phases(representatives)
        has_all = len(probes) == len(book.policies)
        self._means = probe if has_all else Conditional(self._policies, self._model, 1, self.step)
        self._flow = cash_flow(timeline_of(self._policies, self._model), self._prices)
        self.microseconds = self._means.microseconds

    @staticmethod
    def _sample(book: Book, most: int) -> tuple[Sample, Policies]:
        drawn = book.representatives(book.per_life.response, _ALL_HAVE_A_CHANCE, most)
        return drawn, drawn.standing_for(book.policies)

    def _refined(self, probes: Policies, insurance_variance: float) -> tuple[float, Conditional, Array]:
        """The step, the probes' means with it, and half of what its last halving changed on each pilot path."""
        setting = self._setting
        step = _first_step(probes)
        coarse = Conditional(probes, self._model, 1, step).along(setting.pilot) @ probes.count
        for _ in range(_MOST_HALVINGS):
            step /= 2
            means = Conditional(probes, self._model, 1, step)
            fine = means.along(setting.pilot) @ probes.count
            change = fine - coarse
            settled = np.mean(change**2) <= (_STEP_ERROR**2) * (fine.var() + insurance_variance)
            if settled or 2 * means.microseconds > setting.effort * _MICROSECONDS or 2 * means.numbers > _MOST_NUMBERS:
                break
            coarse = fine
        return step, means, change / 2  # a stated error is two standard errors, and the change is one already

    def along(self, paths: Paths, discounts: Array) -> Array:
        return self._means.along(paths) @ self._policies.count - discounts @ self._flow

    def _responses(self, policies: Policies, means: Conditional) -> Array:
        """By [pilot path, policy]."""
        setting = self._setting
        flows = cash_flow(timelines_of(policies, self._model), self._prices)
        discounts = discounts_along(setting.model, setting.pilot, setting.dates, self._kept)
        return means.along(setting.pilot) * policies.count - discounts @ flows.T

    def error_variance(self) -> Array:
        if self._drawn.certain.all():
            return self._error_variance
        return self._error_variance + self._drawn.squared_error(self._responses(self._policies, self._means))


class ExpectedValue:
    """The mean of a book given the path."""

    def __init__(self, book: Book, setting: Setting) -> None:
        self._flow = book.cash_flow(setting.model, setting.dates)
        self._pilot = setting.pilot
        self._response = None
        if book.responds(setting.model) and book.per_life.size.any():
            self._response = _Response(book, setting, book.insurance_variance)
        self.microseconds = self._response.microseconds if self._response else 0.0
        self.step = self._response.step if self._response else _first_step(book.policies)

    def along(self, paths: Paths, discounts: Array) -> Array:
        """On each path, given its discount factors on the dates."""
        plain = np.broadcast_to(discounts @ self._flow, paths.number)
        return plain + self._response.along(paths, discounts) if self._response else plain

    def error_variance(self) -> Array:
        """On each pilot path."""
        return self._response.error_variance() if self._response else np.zeros(self._pilot.number)


class _Typical:
    """The variances of some representatives, given the path. With phases, they are scaled to the true means."""

    def __init__(self, policies: Policies, variances: Array, model: RateModel, step: float, coarse: bool) -> None:
        phase_type = in_phases(policies, coarse)
        self.conditional = Conditional(phase_type, model, 2, step * (1 + coarse))
        self._weights = policies.count
        if phase_type is not policies:
            own = variance_given_path(process_of(phase_type, model), phase_type, model)
            self._weights = policies.count * np.divide(variances, own, out=np.zeros(len(own)), where=own > 0)

    def along(self, paths: Paths) -> Array:
        """[path, representative], for all the lives that each stands for."""
        return self.conditional.along(paths) * self._weights


class _Crude:
    """The variance given the path, where solving for it would take too long or change next to nothing.

    It is taken to lie midway between a constant and the square of all the book's payments, discounted along the path.
    """

    def __init__(self, book: Book, setting: Setting) -> None:
        self._setting = setting
        self._kept = book.kept
        self._flow = np.abs(book.cash_flow(setting.model, setting.dates))
        self._scale = book.insurance_variance
        self._mean_square = float(np.mean(self._squares(setting.pilot))) or 1.0

    def _squares(self, paths: Paths) -> Array:
        return (discounts_along(self._setting.model, paths, self._setting.dates, self._kept) @ self._flow) ** 2

    def along(self, paths: Paths) -> Array:
        return self._scale * (1 + self._squares(paths) / self._mean_square) / 2

    def error_variance(self, total_variance: float) -> Array:
        """In the standard deviation of the whole, on each pilot path, if either extreme were right."""
        return ((self.along(self._setting.pilot) - self._scale) / 2) ** 2 / total_variance


class Noise:
    """A book's departure from its mean given the path: a gamma variable with its variance and skewness."""

    def __init__(self, book: Book, setting: Setting, step: float, total_variance: float) -> None:
        self._setting = setting
        self._variance = book.insurance_variance
        self._total_variance = total_variance
        self._skewness = book.total(book.per_life.third) / self._variance**1.5 if self._variance else 0.0
        self._relative_error = book.total(book.per_life.variance_error) / self._variance if self._variance else 0.0
        self._variances = None
        self._crude = None
        follows_path = self._variance > 0 and setting.model.dimension > 1
        is_negligible = self._variance < _NEGLIGIBLE_PART * total_variance
        if follows_path and (is_negligible or has_too_many_pairs(book.policies, setting.model)):
            self._crude = _Crude(book, setting)
        elif follows_path:
            most = _FEW_TYPICAL * (4 if self._variance > _GOOD_PART * total_variance else 1)
            if self._variance < _SMALL_PART * total_variance:
                most //= 2
                step = _first_step(book.policies)
            design = Design.of_policies(book.policies.count * book.per_life.variance, most)
            self._drawn = design.draw(np.random.default_rng(most))
            typical = self._drawn.standing_for(book.policies)
            self._on = partial(_Typical, typical, book.per_life.variance[self._drawn.rows], setting.model, step)
            self._variances = self._on(coarse=False)
        self.microseconds = self._variances.conditional.microseconds if self._variances else 0.0

    def variance(self, paths: Paths) -> Array:
        """On each path."""
        if self._crude:
            return self._crude.along(paths)
        if self._variances is None:
            return np.full(paths.number, self._variance)
        return self._variances.along(paths).sum(axis=1)

    def standardised(self, count: int, random: np.random.Generator) -> Array:
        """Draws with mean 0 and variance 1."""
        shape = 4 / max(self._skewness**2, _NORMAL)
        return np.copysign(1, self._skewness) * (random.gamma(shape, size=count) - shape) / shape**0.5

    def error_variance(self) -> Array:
        """In the standard deviation, on each pilot path."""
        pilot = self._setting.pilot
        of_level = (self._relative_error / 4) ** 2  # halved for a deviation, and again for a standard error
        if self._crude:
            return (
                self._crude.error_variance(self._total_variance) + of_level * self._variance**2 / self._total_variance
            )
        if self._variances is None:
            return np.full(pilot.number, of_level * self._variance)
        terms = self._variances.along(pilot)
        variance = terms.sum(axis=1)
        coarse = self._on(coarse=True).along(pilot).sum(axis=1)
        sampling = np.sqrt(self._drawn.squared_error(terms))
        of_steps = (np.sqrt(variance) - np.sqrt(coarse)) ** 2
        return of_steps + (np.sqrt(variance + sampling) - np.sqrt(variance)) ** 2 + of_level * variance
