"""The change in reserve under each life stress, if it struck at the start of each year.

The policies reach that year on their unstressed intensities. Premiums and the technical basis stay as they are.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Literal, get_args

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...rates import RateModel
from ..preparation import chunks, sampled
from ..products.policies import Policies
from ..tally import YEARS
from . import shocks
from .mass_lapse import worst_option
from .shocks import Sizes
from .year_starts import YearStarts

Stress = Literal[
    "mortality", "longevity", "disability", "expense", "revision", "lapse_up", "lapse_down", "lapse_mass", "catastrophe"
]
STRESSES: tuple[Stress, ...] = get_args(Stress)
_CHUNK_CELLS = 30_000  # a chunk has a dozen solutions, so their Python costs more than a larger chunk's cache misses


def _zeros() -> Array:
    return np.zeros((len(STRESSES), YEARS))


@dataclass(frozen=True, eq=False)
class RunOff:
    """Sums over lives, in the money of each year: the `reserves` by year, and their changes by [stress, year].

    `net` counts every change. `rises` counts it only for the policies, and the states, in which it is a rise.
    """

    reserves: Array = field(default_factory=lambda: np.zeros(YEARS))
    net: Array = field(default_factory=_zeros)
    rises: Array = field(default_factory=_zeros)

    def __add__(self, other: "RunOff") -> "RunOff":
        return RunOff(self.reserves + other.reserves, self.net + other.net, self.rises + other.rises)


def _expense(starts: YearStarts, base: Array, sizes: Sizes) -> Array:
    """Expenses that inflate faster from today are too high, in a later year, by the extra inflation until then."""
    without = starts.reserves(starts.solved(shocks.no_expenses))
    inflated = starts.reserves(starts.solved(shocks.inflated_expenses(sizes))) - without
    until_then = shocks.extra_inflation(starts.sample, sizes) ** np.arange(starts.years)[:, None]
    return (1 + sizes.expense) * inflated / until_then - (base - without)


def _changes(starts: YearStarts, sizes: Sizes) -> Iterator[tuple[Stress | None, Array]]:
    """First the reserves, and then their change under each stress that touches the product."""
    product = starts.sample.policies.product
    risks = {transition.risk for transition in product.transitions}
    thiele = starts.solved()
    base = starts.reserves(thiele)
    yield None, base

    def change(shock: shocks.Shock | None, in_first_year: shocks.Shock | None = None) -> Array:
        return starts.reserves(starts.solved(shock, in_first_year)) - base

    if "mortality" in risks:
        yield "mortality", change(shocks.scaled("mortality", sizes.mortality))
        yield "longevity", change(shocks.scaled("mortality", -sizes.longevity))
        yield "catastrophe", change(None, shocks.catastrophe(sizes))
    if risks & {"disability", "recovery"}:
        later, first = (
            shocks.disability(rise, sizes) for rise in (sizes.disability_later, sizes.disability_first_year)
        )
        yield "disability", change(later, first)
    if "lapse" in risks:
        yield "lapse_up", change(shocks.scaled("lapse", sizes.lapse_up))
        yield "lapse_down", change(shocks.fewer_lapses(sizes))
        share = sizes.lapse_mass if product.mass_lapse is None else product.mass_lapse
        yield "lapse_mass", share * worst_option(starts, thiele)
    if any(payment.kind == "expense" for payment in product.payments):
        yield "expense", _expense(starts, base, sizes)
    if any(payment.is_revisable for payment in product.payments):
        yield "revision", change(shocks.revision(sizes))


def _of_chunk(policies: Policies, model: RateModel, sizes: Sizes) -> RunOff:
    sample = sampled(policies, model)
    for row, reason in sample.problems.items():
        raise InputError(f"Product {policies.product.name!r}, the policy aged {policies.age[row]:g}: {reason}.")
    starts = YearStarts(sample)
    found = RunOff()
    for stress, values in _changes(starts, sizes):
        if not np.isfinite(values).all():
            what = f"change under the stress {stress}" if stress else "reserve"
            raise InputError(
                f"Product {policies.product.name!r} has an undefined {what}. Check its formulas at whole years."
            )
        if stress is None:
            found.reserves[: starts.years] = values.sum(axis=0) @ policies.count
        else:
            found.net[STRESSES.index(stress), : starts.years] = values.sum(axis=0) @ policies.count
            found.rises[STRESSES.index(stress), : starts.years] = np.maximum(values, 0).sum(axis=0) @ policies.count
    return found


def run_off(policies: Policies, model: RateModel, sizes: Sizes) -> RunOff:
    """For valid policies whose parameters are all known."""
    policies = replace(policies, product=shocks.with_kink_of_limit(policies.product, sizes))
    policies = policies.take(np.argsort(policies.horizon, kind="stable"))
    with np.errstate(all="ignore"):
        parts = (_of_chunk(policies.take(chunk), model, sizes) for chunk in chunks(policies, model, _CHUNK_CELLS))
        return sum(parts, RunOff())
