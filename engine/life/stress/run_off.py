"""The change in reserve under each stress, if it struck at the start of each year.

The policies reach that year on their unstressed intensities. Premiums and the technical basis stay as they are.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...progress import report_progress
from ...rates import RateModel
from ..fast_path import FastPath, by_kernel, is_worth_a_kernel
from ..kernel.stresses import projections
from ..preparation import chunks, sampled
from ..products.policies import Policies
from ..tally import YEARS
from ..technical import with_reserves
from .directions import STRESSES, Projected, Together, by_person, changes_in, each_alone, with_every_option
from .mass_lapse import option_costs
from .shocks import (
    BASE,
    LAPSES,
    NO_SHOCK,
    ON_MASS_LAPSE,
    OfOptions,
    Projection,
    Sizes,
    Strike,
    strikes_on,
    with_kinks_of_shocks,
)
from .year_starts import YearStarts

_CHUNK_CELLS = 30_000  # a chunk has a dozen solutions, so their Python costs more than a larger chunk's cache misses
_ROWS_TOGETHER = 1500  # whose every reserve, by shock, state and year, is kept until their persons are judged: 100 MB
_Found = TypeVar("_Found")


def _zeros() -> Array:
    return np.zeros((len(STRESSES), YEARS))


@dataclass(frozen=True, eq=False)
class RunOff:
    """Sums over lives, in the money of each year: the `reserves` by year, and their changes by [stress, year].

    `net` counts every change. `rises` counts it only for the policies, states and options for which it is a rise.
    """

    reserves: Array = field(default_factory=lambda: np.zeros(YEARS))
    net: Array = field(default_factory=_zeros)
    rises: Array = field(default_factory=_zeros)

    def __add__(self, other: "RunOff") -> "RunOff":
        return RunOff(self.reserves + other.reserves, self.net + other.net, self.rises + other.rises)


class Stressed(NamedTuple):
    """Some policies' run-off on each model, and `today`'s changes on the first, [net or rises, stress, policy].

    Only the last model's run-off goes past today, since only the risk margin needs that.
    """

    run_offs: list[RunOff]
    today: Array
    fast_path: FastPath


class _Summary(NamedTuple):
    run_off: RunOff
    today: Array
    missing: set[OfOptions]


def _summaries(parts: Sequence[Projected], sizes: Sizes, together: Together) -> list[_Summary]:
    found = [_Summary(RunOff(), np.zeros((2, len(STRESSES), len(part.policies))), set()) for part in parts]
    for (policies, projection), summary in zip(parts, found, strict=True):
        reserves = projection.reserves[BASE].sum(axis=0) @ policies.count
        summary.run_off.reserves[: len(reserves)] = reserves
    for stress, changes in changes_in(parts, sizes, together, [summary.missing for summary in found]):
        for number, judged in together(changes).items():
            run_off, today, _ = found[number]
            counts = parts[number].policies.count
            net = with_every_option(parts[number], stress) if stress in LAPSES else changes[number]
            counted = net, np.where(judged > 0, changes[number], 0.0)
            for total, by_policy, values in zip((run_off.net, run_off.rises), today, counted, strict=True):
                by_year = values.sum(axis=0)
                total[STRESSES.index(stress), : len(by_year)] = by_year @ counts
                by_policy[STRESSES.index(stress)] = by_year[0] * counts
    for part, (run_off, *_) in zip(parts, found, strict=True):
        names = ["reserve", *(f"change under the stress {stress}" for stress in STRESSES)]
        for name in np.array(names)[~np.isfinite([run_off.reserves, *run_off.net]).all(axis=1)]:
            product = part.policies.product.name
            raise InputError(f"Product {product!r} has an undefined {name}. Check its formulas at whole years.")
    return found


def _by_solver(policies: Policies, model: RateModel, strikes: Mapping[Hashable, Strike]) -> Projection:
    sample = sampled(policies, model)
    for row, reason in sample.problems.items():
        raise InputError(f"Product {policies.product.name!r}, the policy aged {policies.age[row]:g}: {reason}.")
    starts = YearStarts(sample)
    leaving = starts.solved(NO_SHOCK)
    reserves: dict[Hashable, Array] = {BASE: starts.reserves(leaving)}
    for name in (name for name in strikes if name != BASE):
        solution = starts.solved(*strikes[name])
        reserves[name] = starts.reserves(solution)
        leaving = solution if name == ON_MASS_LAPSE else leaving
    return Projection(reserves, option_costs(starts, leaving, strikes.get(ON_MASS_LAPSE, strikes[BASE]).later))


class _Solving(NamedTuple):
    """How one product's policies are stressed."""

    models: Sequence[RateModel]
    sizes: Sizes
    exact: bool
    however_few: bool
    combinations: frozenset[OfOptions] = frozenset()

    def pieces(
        self, policies: Policies, summarise: Callable[[Policies, Projection], _Found]
    ) -> tuple[list[tuple[Array, list[_Found]]], FastPath]:
        """The rows that were solved together, each time with their summary on each model."""
        policies = replace(policies, product=with_kinks_of_shocks(policies.product, self.sizes), group=None)
        strikes = strikes_on(policies.product, self.sizes, sorted(self.combinations))
        attempts, left, path = by_kernel(
            policies, lambda some: projections(some, self.models, strikes, summarise), self.exact, self.however_few
        )
        pieces = [(attempt.rows[attempt.accepted], attempt.found) for attempt in attempts]
        left = left[np.argsort(policies.horizon[left], kind="stable")]
        for chunk in chunks(policies.take(left), self.models[0], _CHUNK_CELLS):
            report_progress("Stressing, by the general solver", chunk.start, len(left))
            some = with_reserves(policies.take(left[chunk]))[0]
            *today, by_year = (_by_solver(some, model, strikes) for model in self.models)
            pieces.append(
                (left[chunk], [summarise(some, each) for each in (*(one.first(1) for one in today), by_year)])
            )
        return pieces, path


def _gathered(pieces: Iterable[tuple[Array, Sequence[_Summary]]], size: int, models: int, path: FastPath) -> Stressed:
    totals = [RunOff() for _ in range(models)]
    today = np.zeros((2, len(STRESSES), size))
    for rows, summaries in pieces:
        totals = [total + summary.run_off for total, summary in zip(totals, summaries, strict=True)]
        today[..., rows] = summaries[0].today
    return Stressed(totals, today, path)


@np.errstate(all="ignore")
def run_offs(
    policies: Policies, models: Sequence[RateModel], sizes: Sizes, exact: bool = False, however_few: bool = False
) -> Stressed:
    """For valid policies whose parameters are all known, each judged by itself."""
    solving = _Solving(models, sizes, exact, however_few)
    while True:
        pieces, path = solving.pieces(policies, lambda *part: _summaries([Projected(*part)], sizes, each_alone)[0])
        missing = {name for _, summaries in pieces for summary in summaries for name in summary.missing}
        if not missing:
            return _gathered(pieces, len(policies), len(models), path)
        solving = solving._replace(combinations=solving.combinations | missing)


def _of_block(
    book: Sequence[Policies], persons: Sequence[Array], solvings: list[_Solving]
) -> Iterator[tuple[list[tuple[Array, Sequence[_Summary]]], FastPath]]:
    """Each product's pieces, with the persons judged across all the products."""
    while True:
        solved = [each.pieces(policies, Projected) for each, policies in zip(solvings, book, strict=True)]
        owners = [(number, *piece) for number, (pieces, _) in enumerate(solved) for piece in pieces if len(piece[0])]
        by_model = []
        for parts in zip(*(on_models for *_, on_models in owners), strict=True):
            together = by_person(parts, [persons[number][rows] for number, rows, _ in owners])
            by_model.append(_summaries(parts, solvings[0].sizes, together))
        summaries = list(zip(owners, zip(*by_model, strict=True), strict=True))
        lacking = [(number, each.missing) for (number, *_), own in summaries for each in own if each.missing]
        if not lacking:
            break
        for number, missing in lacking:
            solvings[number] = solvings[number]._replace(combinations=solvings[number].combinations | missing)
    for product, (_, path) in enumerate(solved):
        yield [(rows, own) for (number, rows, _), own in summaries if number == product], path


@np.errstate(all="ignore")
def run_offs_by_person(
    book: Sequence[Policies], persons: Sequence[Array], models: Sequence[RateModel], sizes: Sizes, exact: bool = False
) -> list[Stressed]:
    """Stress several products' policies. Rows with the same number in `persons` are judged as one."""
    solvings = [_Solving(models, sizes, exact, is_worth_a_kernel(policies)) for policies in book]
    block_of = np.cumsum(np.bincount(np.concatenate(persons))) // _ROWS_TOGETHER
    pieces: list[list[tuple[Array, Sequence[_Summary]]]] = [[] for _ in book]
    paths = [FastPath() for _ in book]
    for block in np.unique(block_of[np.concatenate(persons)]):
        rows = [np.flatnonzero(block_of[each] == block) for each in persons]
        some = [policies.take(own) for policies, own in zip(book, rows, strict=True)]
        own_persons = [each[own] for each, own in zip(persons, rows, strict=True)]
        for number, (found, path) in enumerate(_of_block(some, own_persons, solvings)):
            pieces[number] += [(rows[number][within], summaries) for within, summaries in found]
            paths[number] += path
    return [_gathered(pieces[at], len(policies), len(models), paths[at]) for at, policies in enumerate(book)]
