"""Solves the nodes of boxes, and expands their values."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...rates import RateModel
from ...simd import WIDTH
from ..preparation import chunks, sampled
from ..products.policies import Policies
from ..products.product import MAX_HORIZON
from ..solver.projection import project
from ..tally import CHANGE, EXPECTED, FIGURES, PRESENT_VALUE, by_year
from .boxes import Boxes, Name
from .chebyshev import Expansion, expansion

_NODES_AT_ONCE = 1024  # their payments by year take some ten megabytes


class Patch(NamedTuple):
    """A box's series for each term: `units` [term, coefficient], and `yearly` [term, coefficient, figure, year].

    `errors` [term] bounds what the series leave out of a present value. It is infinite if a node had a problem.
    """

    units: Array
    errors: Array
    yearly: Array


def _solved(nodes: Policies, model: RateModel, years: int, expected_too: bool) -> Array:
    """[node, term, figure, year], with NaN at a node that has a problem."""
    values = np.empty((len(nodes), len(nodes.product.scales), FIGURES, years))
    for chunk in chunks(nodes, model):
        sample = sampled(nodes.take(chunk), model)
        for term, flow in enumerate(project(sample, expected_too)):
            values[chunk, term] = by_year(flow, years)
        values[chunk][list(sample.problems)] = np.nan
    return values


def _patch(values: Array, series: Expansion) -> Patch:
    coefficients = (series.from_values @ values.reshape(len(values), -1)).reshape(values.shape)
    if np.isnan(coefficients[0]).any():
        coefficients[:] = 0
        errors = np.full(values.shape[1], np.inf)
    else:
        tails = np.abs(coefficients[series.tail, :, :CHANGE]).sum(axis=(0, 3))
        sizes = np.abs(coefficients[0]).sum(axis=2)
        discounting = sizes[:, PRESENT_VALUE] / np.maximum(sizes[:, EXPECTED], np.finfo(float).tiny)
        errors = np.maximum(tails[:, PRESENT_VALUE], tails[:, EXPECTED] * discounting)
    yearly = coefficients.swapaxes(0, 1).compress(series.kept, axis=1)
    return Patch(yearly[:, :, PRESENT_VALUE].sum(axis=2), errors, yearly)


def _in_whole_packs(boxes: Boxes, nodes: int) -> tuple[Boxes, int]:
    """The boxes with those that share their pack of the solver's lanes, and how many are in a pack.

    A lane's last digit depends on the others in its pack. So a box always has the same company.
    """
    if nodes >= WIDTH:
        return boxes, 1
    together = WIDTH // nodes
    packs = np.unique(boxes.intervals // together)
    return Boxes(boxes.lattice, np.add.outer(together * packs, np.arange(together)).reshape(1, -1)), together


def patches_of(
    member: Policies, axis: str | None, boxes: Boxes, model: RateModel, expected_too: bool
) -> Iterator[tuple[Name, Patch]]:
    """For policies that are like one `member` but for the age and the axis.

    A box gets none if it reaches past the contract's end, or near the longest horizon.
    """
    series = expansion(2 if axis else 1)
    size = len(series.from_values)
    boxes, together = _in_whole_packs(boxes, size)
    ages, values = boxes.nodes()

    def nodes_of(chosen: Array) -> Policies:
        varying = {axis: values[chosen].ravel()} if axis and values is not None else {}
        return member.varied(np.zeros(len(chosen) * size, int), ages[chosen].ravel(), varying)

    horizons = nodes_of(np.arange(len(ages))).horizon.reshape(ages.shape)
    is_valid = np.all((horizons > 0) & (horizons < MAX_HORIZON - 1), axis=1)
    years = np.where(is_valid, horizons.max(axis=1) + 2, 0).astype(int)
    packs = np.arange(len(ages)).reshape(-1, together)
    longest = packs[:, 0] + years[packs].argmax(axis=1)
    packs = np.where(is_valid[packs], packs, longest[:, None])  # a box that is not valid leaves its place to another
    packs = packs[is_valid[longest]][np.argsort(years[longest][is_valid[longest]], kind="stable")]

    names = boxes.names
    at_once = 1 if member.product.clocked_states else _NODES_AT_ONCE // (size * together)  # lines keep to no packs
    for start in range(0, len(packs), at_once):
        chosen = packs[start : start + at_once].ravel()
        solved = _solved(nodes_of(chosen), model, years[chosen].max(), expected_too)
        for box, of_box in zip(chosen, np.split(solved, len(chosen)), strict=True):
            patch = _patch(of_box[..., : years[box]], series)
            yield names[box], patch if expected_too else patch._replace(yearly=np.empty(0))
