"""Solves the nodes of boxes, and expands their values."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...rates import RateModel
from ..preparation import chunks, sampled
from ..products.policies import Policies
from ..products.product import MAX_HORIZON
from ..solver.projection import project
from ..tally import CHANGE, EXPECTED, FIGURES, PRESENT_VALUE, by_year
from .boxes import Boxes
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


def patches_of(
    member: Policies, axis: str | None, boxes: Boxes, model: RateModel, expected_too: bool
) -> Iterator[tuple[int, Patch]]:
    """Each box's number and patch, for policies that are like one `member` but for the age and the axis."""
    ages, values = boxes.nodes()
    size = ages.shape[1]
    series = expansion(2 if axis else 1)

    def nodes_of(chosen: Array) -> Policies:
        varying = {axis: values[chosen].ravel()} if axis and values is not None else {}
        return member.varied(np.zeros(len(chosen) * size, int), ages[chosen].ravel(), varying)

    horizons = nodes_of(np.arange(len(ages))).horizon.reshape(ages.shape)
    is_valid = np.all((horizons > 0) & (horizons < MAX_HORIZON - 1), axis=1)
    longest = horizons.max(axis=1)
    order = np.flatnonzero(is_valid)[np.argsort(longest[is_valid], kind="stable")]
    at_once = 1 if member.product.clocked_states else _NODES_AT_ONCE // size  # lines do not keep to packs
    for start in range(0, len(order), at_once):
        chosen = order[start : start + at_once]
        solved = _solved(nodes_of(chosen), model, math.floor(longest[chosen].max()) + 2, expected_too)
        for box, of_box in zip(chosen.tolist(), np.split(solved, len(chosen)), strict=True):
            yield box, _patch(of_box[..., : math.floor(longest[box]) + 2], series)
