"""The standard formula's life stresses, as changes to a product's sampled numbers. All keep the mesh."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ...arrays import Array
from ..products.formula import ZERO, combine, number
from ..products.product import Payment, Product, Risk
from ..solver.sampling import Coefficients

Shock = Callable[[Coefficients], Coefficients]


@dataclass(frozen=True)
class Sizes:
    """All are positive fractions, as in the file of parameters."""

    mortality: float
    longevity: float
    disability_first_year: float
    disability_later: float
    recovery: float
    expense: float
    expense_inflation: float
    revision: float
    lapse_up: float
    lapse_down: float
    lapse_down_limit: float
    lapse_mass: float
    catastrophe: float


def with_lines(sample: Coefficients, shock: Shock) -> Coefficients:
    """The shock on the policies, and along their stays."""
    shocked = copy.copy(shock(sample))
    shocked.lines = [(lines, shock(along)) for lines, along in sample.lines]
    return shocked


def _on_moves(risk: Risk, change: Callable[[Array, Array], Array]) -> Shock:
    """`change` is given the intensity of a move that has this risk, and where that is open."""

    def shock(sample: Coefficients) -> Coefficients:
        shocked = copy.copy(sample)
        shocked.intensities = dict(sample.intensities)
        for move, intensity in sample.intensities.items():
            entries = [each for each in sample.entries if each.risk == risk and (each.source, each.target) == move]
            if entries:
                exposed = np.asarray(sum(sample.entries[each] for each in entries))
                is_open = np.any([sample.is_open(each.window) for each in entries], axis=0)
                shocked.intensities[move] = intensity + change(exposed, is_open[None, :, None])
        return shocked

    return shock


def scaled(risk: Risk, share: float) -> Shock:
    """Its intensities change by this share."""
    return _on_moves(risk, lambda intensity, _: share * intensity)


def fewer_lapses(sizes: Sizes) -> Shock:
    """By a share, but by no more than a limit."""
    return _on_moves("lapse", lambda intensity, _: -np.minimum(sizes.lapse_down * intensity, sizes.lapse_down_limit))


def catastrophe(sizes: Sizes) -> Shock:
    """An addition to each move with a risk of mortality."""
    return _on_moves("mortality", lambda _, is_open: sizes.catastrophe * is_open)


def struck_twice(product: Product) -> list[int]:
    """The states in which the catastrophe seems to strike one life more than once.

    They have several moves with a risk of mortality. If someone can still die after one of those, there are two lives.
    """
    deaths = {(each.source, each.target) for each in product.transitions if each.risk == "mortality"}
    mortal = sorted({source for source, _ in deaths})
    states = []
    for state in mortal:
        targets = {target for source, target in deaths if source == state}
        if len(targets) > 1 and targets.isdisjoint(mortal):
            states.append(state)
    return states


def disability(inception: float, sizes: Sizes) -> Shock:
    """More inceptions, and fewer recoveries."""
    return lambda sample: scaled("recovery", -sizes.recovery)(scaled("disability", inception)(sample))


def _on_payments(is_hit: Callable[[Payment], bool], factor: Callable[[Coefficients, Array], Array | float]) -> Shock:
    def shock(sample: Coefficients) -> Coefficients:
        shocked = copy.copy(sample)
        shocked.profiles = dict(sample.profiles)
        for stream, profile in sample.profiles.items():
            if is_hit(stream.payment):
                times = sample.mesh.edges[:, None] if stream.payment.is_dated else sample.mesh.times
                shocked.profiles[stream] = factor(sample, times) * profile
        return shocked

    return shock


def revision(sizes: Sizes) -> Shock:
    """Of the payments that are marked so."""
    return _on_payments(lambda payment: payment.is_revisable, lambda *_: 1 + sizes.revision)


def extra_inflation(sample: Coefficients, sizes: Sizes) -> Array:
    """For each lane, the yearly factor by which expenses grow faster."""
    policies = sample.policies
    inflation = np.zeros(len(policies)) + policies.fixed(policies.product.expense_inflation)
    return 1 + sizes.expense_inflation / (1 + inflation)


def inflated_expenses(sizes: Sizes) -> Shock:
    """From today."""
    return _on_payments(lambda payment: payment.kind == "expense", lambda on, at: extra_inflation(on, sizes) ** at)


def no_expenses(sample: Coefficients) -> Coefficients:
    """What this takes away is their value."""
    return _on_payments(lambda payment: payment.kind == "expense", lambda *_: 0.0)(sample)


@lru_cache(maxsize=64)
def with_kink_of_limit(product: Product, sizes: Sizes) -> Product:
    """The same product, whose mesh also has an edge wherever the fall in a lapse intensity reaches its limit."""
    markers = []
    for each in product.transitions:
        if each.risk == "lapse" and each.intensity.names & {"age", "t", "year"}:
            fall = combine(
                "min", combine("*", number(sizes.lapse_down), each.intensity), number(sizes.lapse_down_limit)
            )
            markers.append(replace(each, intensity=combine("*", ZERO, fall), risk=None))
    return replace(product, transitions=(*product.transitions, *markers))
