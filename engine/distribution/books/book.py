"""The policies of one product, measured for a risk run."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...life.fast_path import is_worth_a_kernel
from ...life.kernel.spreads import forward_curve
from ...life.preparation import process_of
from ...life.products.longevity import with_walk_held
from ...life.products.policies import Policies
from ...life.solver.discount import after_tax, kept_along_paths
from ...life.tally import Tally
from ...life.timeline import dates_covering
from ...life.valuation import alike, value_policies
from ...rates import RateModel
from ..limits import check_jumps, check_size
from .flows import cash_flow, timeline_of
from .per_life import PerLife, has_too_many_pairs, is_too_much_to_measure, measure, roughly, variance_given_path
from .phases import in_phases
from .sampling import Design, Sample
from .variances import with_true_variances

ASSETS = "the assets' "  # starts the name of a book that holds assets, as no product's name does
_MOVED_ON = 64  # policies on which a change of model is measured


def _merged(policies: Policies) -> tuple[Array, Policies]:
    """One row for each policy that differs in something, in an order that does not depend on the file's."""
    rows, starts = alike(policies, np.arange(len(policies)), policies.product.names)
    return rows[starts], replace(policies.take(rows[starts]), count=np.add.reduceat(policies.count[rows], starts))


def _guide(policies: Policies, model: RateModel) -> Array:
    """To each policy's variance given the path, good enough to tell how that changes with the model."""
    if is_too_much_to_measure(policies, model):
        return roughly(policies, model, np.zeros(len(policies)), np.zeros(len(policies))).variance
    phase_type = in_phases(policies, coarse=True)
    return variance_given_path(process_of(phase_type, model), phase_type, model)


def _measured(policies: Policies, model: RateModel, reserve: Array, size: Array, exact: bool) -> PerLife:
    is_rough = has_too_many_pairs(policies, model) if exact else is_too_much_to_measure(policies, model)
    per_life = (roughly if is_rough else measure)(policies, model, reserve, size)
    check_jumps(policies.product, per_life.jumps)
    return with_true_variances(per_life, policies, model) if is_rough or policies.product.clocked_states else per_life


def _guiding(policies: Policies, model: RateModel, reserve: Array, size: Array) -> PerLife:
    """Too few policies to repay a kernel are measured on the forward curve."""
    if is_worth_a_kernel(policies):
        return roughly(policies, model, reserve, size)
    return measure(policies, forward_curve(model), reserve, size)


@dataclass(frozen=True, eq=False)
class Book:
    """Valid and distinct policies, by horizon, with every parameter known. `timeline` is as in a `Valuation`."""

    policies: Policies
    per_life: PerLife
    timeline: Array

    @classmethod
    def of(cls, policies: Policies, model: RateModel, exact: bool = False, only_guide: bool = False) -> "Book":
        """Measure the policies. Those that agree in everything become one row.

        With `only_guide`, the variances are only good enough to sample the policies by, which is far quicker.
        """
        kept_along_paths(policies.product)
        valuation = value_policies(policies, model, tally=Tally.TIMELINE, exact=exact)
        if valuation.problems:
            row, reason = next(iter(valuation.problems.items()))
            raise InputError(f"Product {policies.product.name!r}, the policy aged {policies.age[row]:g}: {reason}.")
        rows, distinct = _merged(valuation.policies)
        check_size(distinct, model)
        reserve = valuation.reserves[rows]
        size = np.abs(valuation.values).sum(axis=0)[rows]
        per_life = (
            _guiding(distinct, model, reserve, size) if only_guide else _measured(distinct, model, reserve, size, exact)
        )
        if policies.product.longevity:
            held = value_policies(with_walk_held(distinct, 1.0), model, tally=Tally.NONE, exact=exact)
            per_life = per_life._replace(longevity=np.nan_to_num(held.reserves - reserve))
        return cls(distinct, per_life, valuation.timeline)

    @classmethod
    def joined(cls, parts: Sequence["Book"]) -> "Book":
        """Batches of one product as one book."""
        rows, distinct = _merged(Policies.joined([part.policies for part in parts]))
        by_figure = zip(*(part.per_life for part in parts), strict=True)
        per_life = PerLife(*(np.concatenate(columns)[rows] for columns in by_figure))
        return cls(distinct, per_life, np.sum([part.timeline for part in parts], axis=0))

    @property
    def name(self) -> str:
        """The product's."""
        return self.policies.product.name

    @property
    def is_asset(self) -> bool:
        return self.name.startswith(ASSETS)

    @property
    def lives(self) -> int:
        """The number of lives."""
        return 0 if self.is_asset else int(self.policies.count.sum())

    @property
    def mean(self) -> float:
        """The reserve."""
        return float(self.timeline.sum())

    @property
    def insurance_variance(self) -> float:
        """The variance that is left when the path of the rate is known."""
        return self.total(self.per_life.variance)

    @property
    def kept(self) -> float:
        """The share of the short rate that tax leaves."""
        return kept_along_paths(self.policies.product)

    def discounting(self, model: RateModel) -> RateModel:
        """The model after tax."""
        return after_tax(model, self.policies.product.tax)

    def cash_flow(self, model: RateModel, dates: Array) -> Array:
        """The expected payments on these first dates of the timeline."""
        return cash_flow(self.timeline, self.discounting(model).prices(dates))

    def total(self, by_policy: Array) -> float:
        """Of a figure for one life of each policy, over all lives."""
        return float(self.policies.count @ by_policy)

    def representatives(self, sensitivity: Array, by_size: float, most: int) -> Sample:
        """At most so many policies, drawn in proportion to a sensitivity that may have either sign.

        So that each has a chance, a policy's size counts too, with the weight `by_size`.
        """
        size = self.per_life.size
        typical = self.total(np.abs(sensitivity)) / (self.total(size) or 1.0) or 1.0
        weights = self.policies.count * (np.abs(sensitivity) + by_size * typical * size)
        order = np.argsort(sensitivity < 0, kind="stable")
        sample = Design.of_policies(weights[order], most).draw(np.random.default_rng(most))
        return sample._replace(rows=order[sample.rows])

    def responds(self, model: RateModel) -> bool:
        """Whether its cash flow differs from one path of the rate to another."""
        return self.policies.product.depends_on_interest and model.dimension > 1

    def split(self, chosen: Array, model: RateModel) -> tuple["Book", "Book"]:
        """The policies that a mask has `chosen`, and the others."""
        if 2 * chosen.sum() > len(chosen):  # only the smaller part is valued again
            return self.split(~chosen, model)[::-1]
        policies = self.policies.take(chosen)
        timeline = timeline_of(policies, model)
        others = Book(self.policies.take(~chosen), self.per_life.take(~chosen), self.timeline - timeline)
        return Book(policies, self.per_life.take(chosen), timeline), others

    def under(self, old: RateModel, new: RateModel) -> "Book":
        """The book on another model of the same curve. The change is measured on some of its policies."""
        design = Design.of_policies(self.policies.count * self.per_life.size, _MOVED_ON)
        chosen = design.draw(np.random.default_rng(0)).standing_for(self.policies)
        if not len(chosen):
            return self
        before, after = (chosen.count @ _guide(chosen, model) for model in (old, new))
        scaled = self.per_life.scaled(after / before if before else 1.0)
        return Book(self.policies, scaled, self.timeline + timeline_of(chosen, new) - timeline_of(chosen, old))


def dates_of(books: Iterable[Book]) -> Array:
    """The dates of the timeline that cover all their payments."""
    return dates_covering(max(book.policies.horizon.max() for book in books))


def has_walk(books: Iterable[Book]) -> bool:
    """Whether longevity is random for any of them."""
    return any(book.policies.product.longevity for book in books)


def books_of(
    batches: Iterable[Policies], model: RateModel, exact: bool = False, only_guide: bool = False
) -> list[Book]:
    """One for each batch that has any lives."""
    books = []
    for policies in batches:
        if np.any(policies.count % 1):
            raise InputError(
                f"Product {policies.product.name!r} has a count of {policies.count[np.argmax(policies.count % 1)]:g}. "
                "Risk is that of whole lives, so round the counts; `value` takes them as they are."
            )
        if policies.count.any():
            books.append(Book.of(policies.take(policies.count > 0), model, exact, only_guide))
    return books


def joined_by_product(parts: Sequence[Book], names: Iterable[str]) -> list[Book]:
    """One book for each of these products that the parts hold."""
    groups = ([part for part in parts if part.name == name] for name in names)
    return [Book.joined(group) for group in groups if group]
