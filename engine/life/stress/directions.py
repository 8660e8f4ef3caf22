"""From the reserves under each shock to each stress's change in reserve, and whether that counts as a rise.

A direction is judged for each policy, state and year. One person's policies are judged as one.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np
import scipy

from ...arrays import Array
from ..products.policies import Policies
from ..tally import YEARS
from .shocks import BASE, LAPSES, OfOptions, Projection, Shock, Sizes, options_of

Stress = Literal[
    "mortality", "longevity", "disability", "expense", "revision", "lapse_up", "lapse_down", "lapse_mass", "catastrophe"
]
STRESSES: tuple[Stress, ...] = get_args(Stress)
# For some of the parts, by their number, values [live state, year, policy].
ByPart: TypeAlias = dict[int, Array]
# Gives, in place of each policy's value, the sum that its direction is judged by.
Together: TypeAlias = Callable[[ByPart], ByPart]


class Projected(NamedTuple):
    """Some policies of one product."""

    policies: Policies
    projection: Projection

    def change(self, name: object) -> Array:
        return self.projection.reserves[name] - self.projection.reserves[BASE]


def each_alone(values: ByPart) -> ByPart:
    return values


def by_person(parts: Sequence[Projected], persons: Sequence[Array]) -> Together:
    """A person is in each policy's present state together, and in states of the same name together."""
    names = sorted({name for policies, _ in parts for name in policies.product.states})
    places = []
    for (policies, _), person in zip(parts, persons, strict=True):
        live = np.array(policies.product.live_states)[:, None]
        by_name = 1 + np.searchsorted(names, policies.product.states)[live]
        places.append(person * (len(names) + 1) + np.where(live == policies.state, 0, by_name))
    used = np.unique(np.concatenate([each.ravel() for each in places]))
    slots = [np.searchsorted(used, each) for each in places]
    adders = [
        scipy.sparse.csr_array(
            (np.tile(part.policies.count, len(slot)), (slot.ravel(), np.arange(slot.size))), (len(used), slot.size)
        )
        for part, slot in zip(parts, slots, strict=True)
    ]

    def together(values: ByPart) -> ByPart:
        sums = np.zeros((len(used), YEARS))
        for number, own in values.items():
            sums[:, : own.shape[1]] += adders[number] @ own.swapaxes(1, 2).reshape(-1, own.shape[1])
        return {number: sums[slots[number], : own.shape[1]].swapaxes(1, 2) for number, own in values.items()}

    return together


def _expense(part: Projected, sizes: Sizes) -> Array:
    """Expenses that inflate faster from today are too high, in a later year, by the extra inflation until then."""
    reserves = part.projection.reserves
    years = np.arange(reserves[BASE].shape[1])[:, None]
    until_then = Shock(inflation=sizes.expense_inflation).extra_inflation(part.policies) ** years
    inflated = (reserves["inflated expenses"] - reserves["no expenses"]) / until_then
    return (1 + sizes.expense) * inflated + part.change("no expenses")


def _having_option(parts: Sequence[Projected]) -> dict[str, dict[int, int]]:
    """For each option, the parts that have it, with its position among theirs."""
    having = dict[str, dict[int, int]]()
    for number, part in enumerate(parts):
        for position, name in enumerate(options_of(part.policies.product)):
            having.setdefault(name, {})[number] = position
    return having


def _lapse(parts: Sequence[Projected], stress: str, together: Together, missing: list[set[OfOptions]]) -> ByPart:
    """An option is chosen if stressing it alone raises the reserve. Those that are chosen are stressed together."""
    chosen = dict[int, Array]()
    for positions in _having_option(parts).values():
        alone = {number: parts[number].change(OfOptions(stress, 1 << at)) for number, at in positions.items()}
        for number, change in together(alone).items():
            chosen[number] = chosen.get(number, 0) + ((change > 0) << positions[number])
    changes = {}
    for number, choices in chosen.items():
        reserves = parts[number].projection.reserves
        stressed = reserves[BASE].copy()
        is_covered = choices == 0
        for name in (name for name in reserves if isinstance(name, OfOptions) and name.stress == stress):
            is_chosen = choices == name.chosen
            np.copyto(stressed, reserves[name], where=is_chosen)
            is_covered |= is_chosen
        missing[number] |= {OfOptions(stress, each) for each in np.unique(choices[~is_covered]).tolist()}
        changes[number] = stressed - reserves[BASE]
    return changes


def _cost_of(part: Projected, option: str) -> Array:
    product = part.policies.product
    costs = np.full(part.projection.reserves[BASE].shape, -np.inf)
    for move in options_of(product)[option]:
        costs[product.live_states.index(move[0])] = part.projection.option_costs[move]
    return costs


def _mass_lapse(parts: Sequence[Projected], sizes: Sizes, together: Together) -> ByPart:
    """Of the options that are open, the costliest is used."""
    shares = [sizes.lapse_mass if each.product.mass_lapse is None else each.product.mass_lapse for each, _ in parts]
    having = _having_option(parts)
    numbers = {number for positions in having.values() for number in positions}
    changes = {number: np.zeros(parts[number].projection.reserves[BASE].shape) for number in numbers}
    worst = {number: np.full(change.shape, -np.inf) for number, change in changes.items()}
    for option, positions in having.items():
        costs = {number: _cost_of(parts[number], option) if number in positions else -np.inf for number in numbers}
        is_open = {number: np.broadcast_to(costs[number] > -np.inf, changes[number].shape) for number in numbers}
        own = {number: shares[number] * np.where(is_open[number], costs[number], 0.0) for number in numbers}
        is_open = together(is_open)
        for number, total in together(own).items():
            is_worst = (is_open[number] > 0) & (total > worst[number])
            np.copyto(worst[number], total, where=is_worst)
            np.copyto(changes[number], own[number], where=is_worst)
    return changes


def with_every_option(part: Projected, stress: str) -> Array:
    """The change under a lapse stress if no options are singled out."""
    return part.change(OfOptions(stress, (1 << len(options_of(part.policies.product))) - 1))


def changes_in(
    parts: Sequence[Projected], sizes: Sizes, together: Together, missing: list[set[OfOptions]]
) -> Iterator[tuple[Stress, ByPart]]:
    """The change in reserve under each stress, for the parts that it touches.

    A combination of options that is chosen, but was not solved for, is added to that part's `missing`.
    """

    def having(name: str) -> dict[int, Projected]:
        return {number: part for number, part in enumerate(parts) if name in part.projection.reserves}

    for stress in STRESSES:
        if stress in LAPSES:
            yield stress, _lapse(parts, stress, together, missing)
        elif stress == "lapse_mass":
            yield stress, _mass_lapse(parts, sizes, together)
        elif stress == "expense":
            yield stress, {number: _expense(part, sizes) for number, part in having("no expenses").items()}
        else:
            yield stress, {number: part.change(stress) for number, part in having(stress).items()}
