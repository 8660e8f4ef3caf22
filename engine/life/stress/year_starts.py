"""Where the policies are at the start of each year, and what Thiele's equations say that they are then worth.

A *spot* is a whole year on the mesh of a policy, or on that of one of its later stays. Values are [spot, rate state].
"""

import copy
from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...rates import RateModel
from ..products.amounts import Amount, Holding
from ..products.policy_model import Move
from ..products.product import Risk, Transition
from ..products.table import EDGE
from ..solver import discount
from ..solver.coupling import Backward, solve_backward_with_lines
from ..solver.equations import CONSTANT, Equations, Name, Term
from ..solver.mesh import Mesh
from ..solver.monomials import Key, Life, equations_for, line_equations
from ..solver.process import FIRST_BOND, Process
from ..solver.projection import forward
from ..solver.sampling import Coefficients
from .shocks import EVEN_RECOVERY, NO_SHOCK, Shock, death_of

_NO_INTEREST = RateModel.flat(0.0)
_FIRST_YEAR = "first year"  # tags the unknowns under a shock that ends at the next whole year
_ITS_EFFECT = "its effect"  # and those that keep what it added, at each whole year


def _with_lines(coefficients: Coefficients, change: Callable[[Coefficients], Coefficients]) -> Coefficients:
    """A change to the coefficients of the policies, and to those along their later stays."""
    changed = copy.copy(change(coefficients))
    changed.lines = [(lines, change(along)) for lines, along in coefficients.lines]
    return changed


def _share_of_death(coefficients: Coefficients, own: list[Transition], deaths: list[list[Transition]]) -> Array:
    """Of a catastrophe, among the deaths of one life: in proportion, or equally where all are zero."""

    def is_open(entries: list[Transition]) -> Array:
        return 1.0 * np.any([coefficients.is_open(each.window) for each in entries], axis=0)[None, :, None]

    total = sum(coefficients.entries[each] for entries in deaths for each in entries)
    equally = is_open(own) / np.maximum(1, sum(map(is_open, deaths)))
    return np.where(total > 0, sum(coefficients.entries[each] for each in own) / total, equally)


def _shocked(shock: Shock, coefficients: Coefficients) -> Coefficients:
    shocked = copy.copy(coefficients)
    shocked.intensities = dict(coefficients.intensities)
    shocked.profiles = dict(coefficients.profiles)
    hazards = dict[tuple[Move, Risk, Hashable], list[Transition]]()
    for each in coefficients.entries:
        if each.risk:
            death = death_of(each) if each.risk == "mortality" else None
            hazards.setdefault(((each.source, each.target), each.risk, death), []).append(each)
    for (move, risk, death), entries in hazards.items():
        exposed = sum(coefficients.entries[each] for each in entries)
        change = np.maximum((shock.factor_on_move(move, risk) - 1) * exposed, -shock.lapse_limit)
        if risk == "recovery" and coefficients.policies.product.line == "health":
            change = np.where(exposed < EVEN_RECOVERY, change, -shock.persistence)
        if risk == "mortality" and shock.catastrophe:
            deaths = [some for (*_, other), some in hazards.items() if other == death]
            change = change + shock.catastrophe * _share_of_death(coefficients, entries, deaths)
        shocked.intensities[move] = shocked.intensities[move] + change
    for stream, profile in coefficients.profiles.items():
        payment = stream.payment
        shocked.profiles[stream] = shock.factor_on(payment) * profile
        if payment.kind == "expense" and shock.inflation:
            times = coefficients.mesh.edges[:, None] if payment.is_dated else coefficients.mesh.times
            shocked.profiles[stream] = shocked.profiles[stream] * shock.extra_inflation(coefficients.policies) ** times
    return shocked


def _whole_years(mesh: Mesh) -> Array:
    """[edge, lane]. Of several edges on the same year, as after a lane's end, only the first counts."""
    is_whole = np.abs(mesh.edges - mesh.edges.round()) < 2 * EDGE
    is_repeat = np.zeros(is_whole.shape, bool)
    is_repeat[1:] = is_whole[:-1] & (mesh.widths < 4 * EDGE)
    return is_whole & ~is_repeat


class Spots:
    """The year starts on one mesh. `owners` has the policy of each lane. A policy that ends on the day has left."""

    def __init__(self, sample: Coefficients, owners: Array, horizons: Array) -> None:
        self.sample = sample
        is_in_force = sample.mesh.edges < np.maximum(horizons[owners] - 2 * EDGE, EDGE)
        self.edges, self.lanes = np.nonzero(_whole_years(sample.mesh) & is_in_force)
        self.years = sample.mesh.edges[self.edges, self.lanes].round().astype(int)
        self.owners = owners[self.lanes]

    def of(self, on_edges: Array) -> Array:
        """From values [edge, rate state, lane]."""
        return on_edges[self.edges, :, self.lanes]


class Thiele(NamedTuple):
    """A solution, with the `life` that names its unknowns."""

    life: Life
    backward: Backward


def _is_a_bond(key: Key) -> bool:
    return key == CONSTANT or key[0].monomial[0] >= FIRST_BOND


def _tagged(tag: str, key: Key) -> Name:
    return key if _is_a_bond(key) else (tag, key)


def _with_first_year(later: Equations, first: Equations) -> Equations:
    """Both together. At each whole year, the first's lead over the later is noted, and then taken away."""

    def renamed(terms: list[Term]) -> Iterator[Term]:
        for term in terms:
            if not _is_a_bond(term.row):
                yield term._replace(row=(_FIRST_YEAR, term.row), column=_tagged(_FIRST_YEAR, term.column))

    at_years = _whole_years(later.mesh)[None, :, None].astype(float)
    keys = list(later.keys)
    jumps = [*later.jumps, *renamed(list(first.jumps))]
    for key in (key for key in later.keys if not _is_a_bond(key)):
        shocked = _FIRST_YEAR, key
        effect = _ITS_EFFECT, key
        keys += [shocked, effect]
        jumps += [Term(shocked, key, at_years), Term(shocked, shocked, at_years, -1.0)]
        jumps += [Term(effect, shocked, at_years), Term(effect, key, at_years, -1.0)]
        jumps.append(Term(effect, effect, at_years, -1.0))
    return replace(later, keys=keys, terms=[*later.terms, *renamed(list(first.terms))], jumps=jumps)


class YearStarts:
    """For a sample of valid policies. Totals are [state, year, policy], for one life, in the money of that year.

    A product that uses `r` is averaged over the rate's states under the forward measure of each year.
    """

    def __init__(self, sample: Coefficients) -> None:
        self.sample = sample
        self._product = sample.policies.product
        # Otherwise the forward curve stands for the chain. With a time scale it may be too steep to differentiate.
        self._is_joint = self._product.depends_on_interest or sample.model.time_scale is not None
        horizons = sample.policies.horizon
        self.spots = [Spots(sample, np.arange(len(horizons)), horizons)]
        self.spots += [Spots(along, lines.placement.lanes, horizons) for lines, along in sample.lines]
        self.years = int(self.spots[0].years.max()) + 1

    @cached_property
    def _expected_amounts(self) -> list[dict[Holding, Array]]:
        sample = self.sample
        joint = self._is_joint
        prices = np.ones(self.years)
        if joint:
            prices = discount.after_tax(sample.model, self._product.tax).prices(np.arange(self.years))
            prices = np.maximum(prices, np.finfo(float).tiny)
        solutions = forward(sample, joint=joint, discounted=joint, every_edge=True)
        return [
            {holding: spots.of(values) / prices[spots.years, None] for holding, values in solution.on_edges.items()}
            for spots, solution in zip(self.spots, solutions, strict=True)
        ]

    @cached_property
    def _forward_rates(self) -> list[Array]:
        model = self.sample.model
        return [discount.forward_rates(model, self._product.tax, each.sample.mesh.times)[None] for each in self.spots]

    def _process(self, shock: Shock) -> Process:
        sample = self.sample if shock == NO_SHOCK else _with_lines(self.sample, partial(_shocked, shock))
        if self._is_joint:
            return Process.of(sample)
        process = Process.of(_with_lines(sample, lambda each: each.on_model(_NO_INTEREST)))
        states = len(process.rates)
        lines = zip(process.lines, self._forward_rates[1:], strict=True)
        return replace(
            process,
            rates=[self._forward_rates[0]] * states,
            lines=[(stays, replace(along, rates=[rates] * states)) for (stays, along), rates in lines],
        )

    def _equations(self, life: Life) -> list[Equations]:
        keys = [life.key(state, (amount,)) for state, amount in self.sample.policy_model.holdings]
        equations = equations_for([life], filter(None, keys))
        return [equations, *(along for _, along in line_equations(life.process, equations.keys))]

    def solved(self, shock: Shock, in_first_year: Shock | None = None) -> Thiele:
        """Under a shock that starts at each whole year, and which may be another for the first year from then."""
        life = Life(self._process(shock))
        equations = self._equations(life)
        if in_first_year:
            equations = list(map(_with_first_year, equations, self._equations(Life(self._process(in_first_year)))))
        lines = [(lines, along) for (lines, _), along in zip(self.sample.lines, equations[1:], strict=True)]
        return Thiele(life, solve_backward_with_lines(equations[0], lines))

    def value_at(self, thiele: Thiele, number: int, state: int, part: int) -> Array | float:
        """The reserve for a unit of one amount, at the year starts of the policies (`number` 0) or of later stays."""
        key = thiele.life.key(state, (part,))
        on_edges = thiele.backward.solutions[number].on_edges
        if key not in on_edges:
            return 0.0
        values = self.spots[number].of(on_edges[key])
        if (_ITS_EFFECT, key) in on_edges:
            values = values + self.spots[number].of(on_edges[_ITS_EFFECT, key])
        return values

    def weighted(self, number: int, state: int, value_of: Callable[[Amount], Array | float]) -> Array:
        """At each year start, the expectation in a state of something that has a value for a unit of each amount."""
        expected = self._expected_amounts[number]
        amounts = self.sample.policy_model.amounts_in(state)
        values = (np.sum(expected[Holding(state, amount)] * value_of(amount), axis=1) for amount in amounts)
        return sum(values, np.zeros(len(self.spots[number].years)))

    def total(self, by_spot: Callable[[int, int], Array | None]) -> Array:
        """The sum of `by_spot(number, state)` over the policies and their stays."""
        lanes = len(self.sample.policies)
        totals = np.zeros((len(self._product.states), self.years * lanes))
        for number, spots in enumerate(self.spots):
            for state in spots.sample.states:
                if (values := by_spot(number, state)) is not None:
                    totals[state] += np.bincount(spots.years * lanes + spots.owners, values, self.years * lanes)
        return totals.reshape(-1, self.years, lanes)

    def reserves(self, thiele: Thiele) -> Array:
        """Each live state's reserve, times the chance of being there."""
        by_state = self.total(
            lambda number, state: self.weighted(number, state, lambda part: self.value_at(thiele, number, state, part))
        )
        return by_state[self._product.live_states]
