"""Solves the equations of policies together with those of their lines (see `durations`).

A policy's own unknowns in a duration-dependent state are for the stay that it is in today. A later stay has a line,
which feeds on the policy's other states, and feeds them. That is a Volterra equation, and Picard's iteration solves
it: each round adds the paths that make one more stay.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import InputError
from .equations import CONSTANT, Equations, Name, Solution, Term
from .placement import Lines

_SETTLED = 1e-9  # the change in a round, over the largest value; the next would be smaller still
_MOST_ROUNDS = 1000  # about the number of stays in a life
_OnNodes = dict[Name, Array]
LineEquations = Sequence[tuple[Lines, Equations]]


def _zeros(equations: Equations, keys: Sequence[Name]) -> _OnNodes:
    return {key: np.zeros((len(equations.generator), *equations.mesh.times.shape)) for key in keys}


def _has_settled(new: _OnNodes, old: _OnNodes) -> bool:
    within = (0, 1, 2)
    return not any(
        np.any(np.abs(values - old[key]).max(axis=within) > _SETTLED * np.abs(values).max(axis=within))
        for key, values in new.items()
    )


def _unsettled() -> InputError:
    return InputError(
        f"A policy enters a state that uses duration over {_MOST_ROUNDS:,} times. Check its intensities, or write "
        "such frequent events as payments with an intensity."
    )


def _own_keys(lines: LineEquations) -> list[Name]:
    return [key for key in lines[0][1].keys if key != CONSTANT]


def _fed(term: Term, values: Array) -> Term:
    """With known values in place of its column."""
    return Term(term.row, CONSTANT, term.values * values, term.factor)


def _along_lines(
    policies: Equations, lines: LineEquations, entering: _OnNodes, solution: Solution, every_edge: bool
) -> Iterator[Solution]:
    """The values of the new stays, if what follows them is worth `entering` and `solution`."""
    own = _own_keys(lines)
    following = {key: policies.mesh.densities(integrals) for key, integrals in solution.integrals.items()} | entering
    for line, equations in lines:
        leaving = [term.column != CONSTANT and (term.resets or term.column not in own) for term in equations.terms]
        wanted = {term.column for term, leaves in zip(equations.terms, leaving, strict=True) if leaves}
        known = {key: line.placement.gathered(following[key]) for key in wanted}
        terms = [
            _fed(term, known[term.column]) if leaves else term
            for term, leaves in zip(equations.terms, leaving, strict=True)
        ]
        edges, lanes = line.last_edges
        final = {key: line.merge * solution.on_edges[key][edges, :, lanes].T for key in own}
        yield replace(equations, terms=terms).solve(final, backward=True, every_edge=every_edge)


def _settled(policies: Equations, lines: LineEquations) -> tuple[Solution, _OnNodes]:
    """The policies' solution, and the values of new stays."""
    own = _own_keys(lines)
    entering = _zeros(policies, own)
    for _ in range(_MOST_ROUNDS):
        terms = [
            _fed(term, entering[term.column]) if term.resets and term.column in entering else term
            for term in policies.terms
        ]
        solution = replace(policies, terms=terms).solve({}, backward=True, every_edge=True, integrals=True)
        better = _zeros(policies, own)
        for (line, _), along in zip(lines, _along_lines(policies, lines, entering, solution, False), strict=True):
            for key in own:
                better[key][:, *line.entries] = along.on_edges[key][0]
        if _has_settled(better, entering):
            return solution, entering
        entering = better
    raise _unsettled()


def solve_backward(
    policies: Equations, lines: LineEquations, *, every_edge: bool = False, integrals: bool = False
) -> Solution:
    """From zero at the end. With lines, it gives every edge and the integrals in any case."""
    if not lines:
        return policies.solve({}, backward=True, every_edge=every_edge, integrals=integrals)
    return _settled(policies, lines)[0]


class Backward(NamedTuple):
    """The `solutions` of the policies and then of each bundle of lines, and the values on `entering` a stay."""

    solutions: list[Solution]
    entering: _OnNodes


def solve_backward_with_lines(policies: Equations, lines: LineEquations) -> Backward:
    """Solve backwards, and keep the values on every edge of the policies and of their later stays."""
    if not lines:
        return Backward([solve_backward(policies, lines, every_edge=True)], {})
    solution, entering = _settled(policies, lines)
    return Backward([solution, *_along_lines(policies, lines, entering, solution, every_edge=True)], entering)


class _Outflows:
    """What the lines hand back, to new stays, and to the policies' own unknowns in a cell or at an edge."""

    def __init__(self, policies: Equations, own: Sequence[Name]) -> None:
        self._policies = policies
        self.entering = _zeros(policies, own)
        self._returning: _OnNodes = {}
        edges, lanes = policies.mesh.edges.shape
        self._merging = {key: np.zeros((len(policies.generator), edges, 1, lanes)) for key in own}

    def _returned_to(self, key: Name) -> Array:
        if key not in self._returning:
            self._returning |= _zeros(self._policies, [key])
        return self._returning[key]

    def add(self, line: Lines, leaving: Sequence[Term], solution: Solution) -> None:
        for term in leaving:
            totals = self.entering[term.row] if term.row in self.entering else self._returned_to(term.row)
            line.placement.scatter(solution.integrals[term.column] * term.values, totals)
        for key, totals in self._merging.items():
            for left, total in zip(solution.on_edges[key][-1], totals, strict=True):
                np.add.at(total[:, 0], line.last_edges, left * line.merge)

    def feeding(self, equations: Equations) -> Equations:
        mesh = self._policies.mesh
        sources = [Term(key, CONSTANT, mesh.densities(amounts)) for key, amounts in self._returning.items()]
        jumps = [Term(key, CONSTANT, amounts) for key, amounts in self._merging.items()]
        return replace(equations, keys=[CONSTANT, *equations.keys], terms=[*equations.terms, *sources], jumps=jumps)


class _ForwardLines:
    """Some lines, followed from any inflow. Where they have one unknown, that only scales one solution."""

    def __init__(self, lines: Lines, equations: Equations, every_edge: bool) -> None:
        self.lines = lines
        self.leaving = [term for term in equations.terms if term.resets or term.row not in equations.keys]
        within = [term for term in equations.terms if not term.resets and term.row in equations.keys]
        self._equations = replace(equations, terms=within)
        self._every_edge = every_edge
        self._unit = None
        if len(equations.keys) * len(equations.generator) == 1:
            self._unit = self._solved(dict.fromkeys(equations.keys, np.ones((1, 1))))

    def _solved(self, initial: _OnNodes) -> Solution:
        return self._equations.solve(initial, backward=False, every_edge=self._every_edge, integrals=True)

    def followed(self, inflow: _OnNodes) -> Solution:
        initial = {key: amounts[:, *self.lines.entries] for key, amounts in inflow.items()}
        if self._unit is None:
            return self._solved(initial)
        return Solution(*({key: values * initial[key] for key, values in part.items()} for part in self._unit))


def solve_forward(
    policies: Equations, lines: LineEquations, initial: Mapping[Name, Array], every_edge: bool
) -> list[Solution]:
    """The policies' solution, and then that of each of `lines`, with integrals. Terms between states have no factor."""
    if not lines:
        return [policies.solve(initial, backward=False, every_edge=every_edge, integrals=True)]
    own = _own_keys(lines)
    entries = [term for term in policies.terms if term.resets and term.row in own]
    others = [term for term in policies.terms if not (term.resets and term.row in own)]
    bundles = [_ForwardLines(line, equations, every_edge) for line, equations in lines]
    outflows = _Outflows(policies, own)
    inflow = outflows.entering
    on_lines = list[Solution]()
    for _ in range(_MOST_ROUNDS):
        fed = outflows.feeding(replace(policies, terms=others))
        solution = fed.solve(initial, backward=False, every_edge=every_edge, integrals=True)
        better = dict(outflows.entering)
        for term in entries:
            better[term.row] = better[term.row] + solution.integrals[term.column] * term.values
        if on_lines and _has_settled(better, inflow):
            return [solution, *on_lines]
        inflow = better
        on_lines = [bundle.followed(inflow) for bundle in bundles]
        outflows = _Outflows(policies, own)
        for bundle, followed in zip(bundles, on_lines, strict=True):
            outflows.add(bundle.lines, bundle.leaving, followed)
    raise _unsettled()
