"""Thiele's equation, and its kin for higher moments (the paper's sections 5.2 and 5.3).

Let G be the rate's generator. In state i the reserve is v_i . x, for a policy with the amounts x, and

    -v_i' = (G - r) v_i + b_i + v_i A_i + sum_j mu_ij (c_ij + v_j J_ij - v_i)

with the payments b and c, the growth A and the jumps J of the policy model. Each entry of v is the mean of a part of
the process. For a product M of k parts, of one life or of two on one path of the rate, V = E[M | state] follows

    -V_i' = (G - k r) V_i + sum over links of b E[source dM/d(part)] + sum_j mu_ij (E[M after the links | j] - V_i)

For M = X^2 that is Hattendorff's equation. Only the monomials M that the wanted ones lead to get an equation.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from ...arrays import Array
from .coupling import LineEquations
from .equations import CONSTANT, Equations, Term
from .process import FIRST_BOND, MONEY, Jump, Link, Links, Process

Monomial: TypeAlias = tuple[int, ...]  # its parts in order, each as often as its power
_Option = TypeVar("_Option")
_ANYWHERE = -1  # the state for a monomial of bonds alone


class Factor(NamedTuple):
    """A monomial of one life's parts, from one of its states."""

    life: int
    state: int
    monomial: Monomial


Key: TypeAlias = tuple[Factor, ...]


class _Gain(NamedTuple):
    """What a factor gains: `times` `values` times `source`. No values means 1."""

    source: Key
    values: Array | None
    times: float = 1.0
    resets: bool = False


def choices(options: Sequence[_Option], power: int) -> Iterator[tuple[tuple[_Option, ...], int]]:
    """The terms of a sum of the options to this power, with their multinomial coefficients."""
    for picks in itertools.combinations_with_replacement(options, power):
        yield picks, math.factorial(power) // math.prod(map(math.factorial, Counter(picks).values()))


def _monomial(parts: Iterable[int]) -> Monomial:
    return tuple(sorted(part for part in parts if part != MONEY))


@cache
def _after(monomial: Monomial, links: tuple[Link, ...]) -> list[tuple[Monomial, int, tuple[Link, ...]]]:
    """The terms of a monomial once the links have acted: what is left of it, how often, and times which links."""
    by_part = []
    for part, power in Counter(monomial).items():
        options = dict.fromkeys([Link(part, part), *(link for link in links if link.part == part)])
        by_part.append(list(choices(list(options), power)))
    terms = []
    for combination in itertools.product(*by_part):
        picks = [link for some, _ in combination for link in some]
        used = tuple(link for link in picks if link in links)
        terms.append((_monomial(link.source for link in picks), math.prod(count for _, count in combination), used))
    return terms


class _Products:
    """`first` times any of the links, each product worked out once."""

    def __init__(self, links: Links, first: Array | None) -> None:
        self.links = tuple(links)
        self._values = links
        self._known: dict[tuple[Link, ...], Array | None] = {(): first}

    def __call__(self, used: tuple[Link, ...]) -> Array | None:
        if used not in self._known:
            self._known[used] = _times(self(used[:-1]), self._values[used[-1]])
        return self._known[used]


def _times(left: Array | None, right: Array | None) -> Array | None:
    if left is None or right is None:
        return right if left is None else left
    return left * right


class Life:
    """The gains of one life's factors. `by_final_state` keeps every state apart, also where nothing more is paid."""

    def __init__(self, process: Process, number: int = 0, by_final_state: bool = False) -> None:
        self.process = process
        self._number = number
        self._by_final_state = by_final_state
        self._on_moves = [(move, _Products(move.sums, move.intensity)) for move in process.moves]
        self._on_edges = dict[int, _Products]()

    def key(self, state: int, monomial: Monomial) -> Key | None:
        """The unknown for a monomial from a state, or None where its value is zero."""
        if self._by_final_state:
            return (Factor(self._number, state, monomial),)
        if not monomial:
            return CONSTANT
        if monomial[0] >= FIRST_BOND:
            return (Factor(self._number, _ANYWHERE, monomial),)
        amounts = self.process.amounts_in(state) if state in self.process.live else []
        if any(part < FIRST_BOND and part not in amounts for part in monomial):
            return None
        return (Factor(self._number, state, monomial),)

    def power(self, state: int, order: int) -> dict[Key, int]:
        """The present value to this power, as multiples of unknowns."""
        terms = ((self.key(state, parts), count) for parts, count in choices(self.process.parts_in(state), order))
        return {key: count for key, count in terms if key is not None}

    def _on_move(self, factor: Factor, move: Jump, products: _Products) -> Iterator[_Gain]:
        leaves = move.source != move.target
        if leaves:
            yield _Gain((factor,), move.intensity, -1.0)
        for monomial, count, used in _after(factor.monomial, products.links):
            source = self.key(move.target, monomial)
            if source is not None and (used or leaves):
                is_in_a_state = any(each.state != _ANYWHERE for each in source)
                yield _Gain(source, products(used), count, move.resets and is_in_a_state)

    def within_cells(self, factor: Factor) -> Iterator[_Gain]:
        """The terms of -dV/dt between payment dates, but for G V: interest, payments and growth, and then jumps."""
        _, state, monomial = factor
        if monomial:
            yield _Gain((factor,), self.process.rates[state], -len(monomial))
        for link, values in self.process.paid.get(state, {}).items():
            if link.part in monomial:
                at = monomial.index(link.part)
                source = self.key(state, _monomial([*monomial[:at], link.source, *monomial[at + 1 :]]))
                if source is not None:
                    yield _Gain(source, values, monomial.count(link.part))
        for move, products in self._on_moves:
            if move.source == state:
                yield from self._on_move(factor, move, products)

    def on_edges(self, factor: Factor) -> list[_Gain]:
        """What the unknown just before a payment date is, as a sum of the unknowns just after it."""
        state = factor.state
        if state not in self._on_edges:
            self._on_edges[state] = _Products(self.process.lumps.get(state, {}) | self.process.period_ends, None)
        products = self._on_edges[state]
        terms = ((self.key(state, left), count, used) for left, count, used in _after(factor.monomial, products.links))
        return [_Gain(source, products(used), count) for source, count, used in terms if source is not None]


def joined(*keys: Key) -> Key:
    """The product of some lives' unknowns."""
    return tuple(sorted(itertools.chain(*keys)))


def _terms(lives: Sequence[Life], key: Key) -> Iterator[Term]:
    for at, factor in enumerate(key):
        for gain in lives[factor.life].within_cells(factor):
            assert gain.values is not None
            yield Term(key, joined(key[:at], gain.source, key[at + 1 :]), gain.values, gain.times, gain.resets)


def _jumps(lives: Sequence[Life], key: Key) -> Iterator[Term]:
    stays_itself = False
    for gains in itertools.product(*(lives[factor.life].on_edges(factor) for factor in key)):
        values = None
        for gain in gains:
            values = _times(values, gain.values)
        if values is None:
            stays_itself = True
        else:
            yield Term(key, joined(*(gain.source for gain in gains)), values, math.prod(gain.times for gain in gains))
    if not stays_itself:
        yield Term(key, key, np.ones((1, 1, 1, 1)), -1.0)


def _equations(lives: Sequence[Life], keys: list[Key], is_closed: bool) -> Equations:
    """For these keys and, unless they are said to be closed, all that they lead to."""
    known = set(keys)
    terms = list[Term]()
    jumps = list[Term]()
    for key in keys:  # which grows
        more_terms = list(_terms(lives, key))
        more_jumps = list(_jumps(lives, key))
        terms += more_terms
        jumps += more_jumps
        if not is_closed:
            columns = dict.fromkeys(term.column for term in (*more_terms, *more_jumps))
            keys += [column for column in columns if column not in known]
            known.update(columns)
    process = lives[0].process
    return Equations(process.mesh, process.generator, process.speed, keys, terms, jumps)


def equations_for(lives: Sequence[Life], wanted: Iterable[Key]) -> Equations:
    """The equations that give the wanted unknowns."""
    return _equations(lives, list(dict.fromkeys([CONSTANT, *wanted])), is_closed=False)


def line_equations(process: Process, keys: Sequence[Key]) -> LineEquations:
    """The equations along the later stays of one life, for those of its `keys` that a stay has."""
    own = [key for key in keys if all(factor.state in (_ANYWHERE, *process.clocked) for factor in key)]
    return [(lines, _equations([Life(along)], own, is_closed=True)) for lines, along in process.lines]
