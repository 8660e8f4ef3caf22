"""A batch's underwriting stresses, net and gross, in sums that can be added across batches.

In the net figures the dividends respond to each stress. In the gross ones the discretionary part keeps its value, so
they are the stresses of the guaranteed part: of the same policies, with no more dividends.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..data.portfolios.persons import persons_of
from ..engine.arrays import Array
from ..engine.life.fast_path import FastPath, is_worth_a_kernel
from ..engine.life.products.policies import Policies
from ..engine.life.stress.directions import STRESSES
from ..engine.life.stress.run_off import RunOff, Stressed, run_offs, run_offs_by_person
from ..engine.life.stress.shocks import Sizes
from ..engine.life.tally import Tally, added
from ..engine.life.valuation import value_policies
from ..engine.rates import RateModel
from .batch import ValuedBatch
from .groups import Group, groups_of
from .solvency_basis import SolvencyBasis
from .totals import in_scenario

GROSS, NET, HIT = range(3)  # the last is the reserve of the policies that a stress counts for


@dataclass(frozen=True, eq=False)
class ProductSums:
    """One product's reserves and stresses, summed over its policies.

    Attributes:
        net: Today's, on the model's curve.
        gross: Today's, on that curve too.
        margin: Net and by year, on the curve without the volatility adjustment.
        groups: Today's figures, [GROSS or NET or HIT, stress].
        interest: By group, the gross changes in reserve under the interest stresses.
    """

    net: RunOff = field(default_factory=RunOff)
    gross: RunOff = field(default_factory=RunOff)
    margin: RunOff = field(default_factory=RunOff)
    groups: Mapping[Group, Array] = field(default_factory=dict)
    interest: Mapping[Group, Array] = field(default_factory=dict)
    fast_path: FastPath = field(default_factory=FastPath)

    def __add__(self, other: "ProductSums") -> "ProductSums":
        return ProductSums(
            self.net + other.net,
            self.gross + other.gross,
            self.margin + other.margin,
            added([*self.groups.items(), *other.groups.items()]),
            added([*self.interest.items(), *other.interest.items()]),
            self.fast_path + other.fast_path,
        )

    @property
    def today(self) -> Array:
        """As in `groups`, for all of them."""
        return sum(self.groups.values(), np.zeros((3, len(STRESSES))))


def _of_module(
    book: Sequence[Policies], persons: Sequence[Array], models: Sequence[RateModel], sizes: Sizes, exact: bool
) -> Iterator[Stressed]:
    """Only the persons with several rows need all their reserves in memory at once."""
    rows_of_person = np.bincount(np.concatenate(persons))
    shared = [np.flatnonzero(rows_of_person[each] > 1) for each in persons]
    together = []
    if any(map(len, shared)):
        some = [policies.take(rows) for policies, rows in zip(book, shared, strict=True)]
        their_persons = [each[rows] for each, rows in zip(persons, shared, strict=True)]
        together = run_offs_by_person(some, their_persons, models, sizes, exact)
    for number, (policies, rows) in enumerate(zip(book, shared, strict=True)):
        others = np.delete(np.arange(len(policies)), rows)
        alone = run_offs(policies.take(others), models, sizes, exact, is_worth_a_kernel(policies))
        if not together:
            yield alone
            continue
        joint = together[number]
        today = np.empty((*alone.today.shape[:2], len(policies)))
        today[..., others] = alone.today
        today[..., rows] = joint.today
        totals = [first + second for first, second in zip(alone.run_offs, joint.run_offs, strict=True)]
        yield Stressed(totals, today, alone.fast_path + joint.fast_path)


def _by_group(policies: Policies, groups: list[Group], values: Array) -> dict[Group, Array]:
    """The sums of values [..., policy]."""
    return {groups[code]: values[..., policies.groups == code].sum(axis=-1) for code in np.unique(policies.groups)}


def _gross_interest(policies: Policies, in_scenarios: Array, basis: SolvencyBasis, exact: bool) -> Array:
    """[scenario, policy]. Without a dividend, the valuation has them already."""
    if not (policies.product.has_dividend and basis.scenarios):
        return in_scenarios
    guaranteed = replace(policies, product=policies.product.guaranteed)
    found = value_policies(guaranteed, basis.model, tally=Tally.NONE, scenarios=basis.scenarios, exact=exact)
    return np.array([found.in_scenarios[each] - found.reserves for each in basis.scenarios]) * policies.count


def stressed(batch: ValuedBatch, basis: SolvencyBasis, exact: bool) -> dict[str, ProductSums]:
    """By product, for a batch's valid policies."""
    rows = batch.parsed
    rules = basis.rules
    groups = groups_of(rows)[1]
    persons = persons_of(rows)
    sums = {}
    for sizes in dict.fromkeys(rules.sizes_for(policies.product.line) for policies in batch.policies):
        numbers = [at for at, policies in enumerate(batch.policies) if rules.sizes_for(policies.product.line) is sizes]
        book = [batch.policies[at] for at in numbers]
        owners = [persons[batch.rows[at]] for at in numbers]
        nets = grosses = list(_of_module(book, owners, list(dict.fromkeys([basis.model, basis.basic])), sizes, exact))
        guaranteed = [replace(policies, product=policies.product.guaranteed) for policies in book]
        if any(policies.product.has_dividend for policies in book):
            grosses = list(_of_module(guaranteed, owners, [basis.model], sizes, exact))
        for at, policies, net, gross in zip(numbers, book, nets, grosses, strict=True):
            counted = np.array([rules.counted(*gross.today), rules.counted(*net.today)])
            figures = batch.figures[at]
            hit = counted.any(axis=0) * figures["reserve"]
            changes = np.reshape(
                [figures[in_scenario(each)] - figures["reserve"] for each in basis.scenarios], (-1, len(policies))
            )
            interest = _by_group(policies, groups, _gross_interest(policies, changes, basis, exact))
            by_group = _by_group(policies, groups, np.array([*counted, hit]))
            sums[policies.product.name] = ProductSums(
                net.run_offs[0], gross.run_offs[0], net.run_offs[-1], by_group, interest, net.fast_path
            )
    return sums


def by_product(batches: Iterable[Mapping[str, ProductSums]]) -> dict[str, ProductSums]:
    """Added up."""
    totals = dict[str, ProductSums]()
    for batch in batches:
        for name, part in batch.items():
            totals[name] = totals[name] + part if name in totals else part
    return dict(sorted(totals.items()))
