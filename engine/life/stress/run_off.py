"""The change in reserve under each life stress, if it struck at the start of each year.

The policies reach that year on their unstressed intensities. Premiums and the technical basis stay as they are.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal, get_args

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...progress import report_progress
from ...rates import RateModel
from ..fast_path import FastPath, by_kernel
from ..kernel.stresses import projections
from ..preparation import chunks, sampled
from ..products.policies import Policies
from ..tally import YEARS
from ..technical import with_reserves
from .mass_lapse import option_costs
from .shocks import BASE, NO_SHOCK, Projection, Shock, Sizes, Strike, strikes_on, with_kink_of_limit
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


def _changes(policies: Policies, projection: Projection, sizes: Sizes) -> Iterator[tuple[Stress, Array]]:
    """The change in reserve, [state, year, policy], under each stress that touches the product."""
    reserves = projection.reserves
    base = reserves[BASE]
    yield from ((stress, reserves[stress] - base) for stress in STRESSES if stress in reserves)
    if "no expenses" in reserves:
        # Expenses that inflate faster from today are too high, in a later year, by the extra inflation until then.
        until_then = (
            Shock(inflation=sizes.expense_inflation).extra_inflation(policies) ** np.arange(base.shape[1])[:, None]
        )
        inflated = (reserves["inflated expenses"] - reserves["no expenses"]) / until_then
        yield "expense", (1 + sizes.expense) * inflated - (base - reserves["no expenses"])
    if costs := projection.option_costs:
        sources = dict.fromkeys(source for source, _ in costs)
        worst = np.array([np.max([costs[move] for move in costs if move[0] == source], axis=0) for source in sources])
        share = sizes.lapse_mass if policies.product.mass_lapse is None else policies.product.mass_lapse
        yield "lapse_mass", share * np.where(np.isneginf(worst), 0.0, worst)


def _summed(policies: Policies, projection: Projection, sizes: Sizes) -> RunOff:
    found = RunOff()
    years = projection.reserves[BASE].shape[1]
    found.reserves[:years] = projection.reserves[BASE].sum(axis=0) @ policies.count
    for stress, values in _changes(policies, projection, sizes):
        found.net[STRESSES.index(stress), :years] = values.sum(axis=0) @ policies.count
        found.rises[STRESSES.index(stress), :years] = np.maximum(values, 0).sum(axis=0) @ policies.count
    figures = {"reserve": found.reserves} | {
        f"change under the stress {each}": row for each, row in zip(STRESSES, found.net, strict=True)
    }
    for what, values in figures.items():
        if not np.isfinite(values).all():
            raise InputError(
                f"Product {policies.product.name!r} has an undefined {what}. Check its formulas at whole years."
            )
    return found


def _by_solver(policies: Policies, model: RateModel, strikes: Mapping[str, Strike]) -> Projection:
    sample = sampled(policies, model)
    for row, reason in sample.problems.items():
        raise InputError(f"Product {policies.product.name!r}, the policy aged {policies.age[row]:g}: {reason}.")
    starts = YearStarts(sample)
    base = starts.solved(NO_SHOCK)
    reserves = {name: starts.reserves(base if name == BASE else starts.solved(*each)) for name, each in strikes.items()}
    return Projection(reserves, option_costs(starts, base))


def run_offs(
    policies: Policies, models: Sequence[RateModel], sizes: Sizes, exact: bool = False
) -> tuple[list[RunOff], FastPath]:
    """One on each model, for valid policies whose parameters are all known."""
    policies = replace(policies, product=with_kink_of_limit(policies.product, sizes))
    strikes = strikes_on(policies.product, sizes)
    summed = partial(_summed, sizes=sizes)
    with np.errstate(all="ignore"):
        attempts, left, path = by_kernel(policies, lambda some: projections(some, models, strikes, summed), exact)
        parts = [attempt.found for attempt in attempts]
        policies = policies.take(left[np.argsort(policies.horizon[left], kind="stable")])
        for chunk in chunks(policies, models[0], _CHUNK_CELLS):
            report_progress("Stressing, by the general solver", chunk.start, len(policies))
            some = with_reserves(policies.take(chunk))[0]
            parts.append([summed(some, _by_solver(some, model, strikes)) for model in models])
    return [sum((part[number] for part in parts), RunOff()) for number in range(len(models))], path
