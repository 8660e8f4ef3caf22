"""The moments of some lives given the path of the rate, for any intensities.

For each step of a common grid and each state of the rate, the moment equations are solved once, exactly. Along a path
the moments then go backwards by one small matrix a step. A step in which the rate moves takes the mean of the
matrices, by the time spent in each state. That is the only approximation, and a coarser grid measures it.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array, bare, kernel
from ...life.preparation import process_of
from ...life.products.policies import Policies
from ...life.solver.discount import after_tax, kept_along_paths
from ...life.solver.moments import cell_matrices
from ...life.solver.monomials import Key
from ...life.solver.process import Process
from ...rates import RateModel
from ...simd import WIDTH, aligned, fma, load, splat, store
from ..simulation.rate_path import START, STATE, Paths, discounts_along

_INSTANT = 1e-6  # years: a step this short around a due date sees the rate on that very date
_PER_STEP = 0.015  # microseconds
_PER_ENTRY = 0.004
_MOST_DUE_DATES = 1000  # more than this are spread so evenly that a step's mean rate serves as well


class Pack(NamedTuple):
    """For `WIDTH` lives: `table` [step, rate state or 1, entry, lane], and the row and column of each entry.

    The unknowns have `degrees`, and `moments` [order - 1, unknown, lane] sums them to each life's moments.
    """

    table: Array
    rows: Array
    columns: Array
    degrees: Array
    moments: Array


def grid(policies: Policies, step: float) -> Array:
    """Equal steps past the last horizon, and an instant around each date on which an amount that uses `r` is due."""
    points = [np.arange(math.floor(policies.horizon.max() / step + _INSTANT) + 2) * step]
    due = [
        policies.due_dates(payment).ravel()
        for payment in policies.product.payments
        if payment.is_dated and "r" in payment.amount.names
    ]
    dates = np.unique(np.concatenate([[], *due]).round(8))
    dates = dates[np.isfinite(dates)]
    if len(dates) <= _MOST_DUE_DATES:
        points += [np.maximum(dates - _INSTANT, 0), dates + _INSTANT]
    return np.unique(np.concatenate(points))


@kernel
def _compose(cells: Array, steps: Array, products: Array, table: Array) -> None:
    """Multiply the matrices [state, lane, cell, entry] of the cells that make up each step of `table`.

    Each of `products` has the entry of the result, and those of its two factors.
    """
    for state in range(cells.shape[0]):
        for lane in range(cells.shape[1]):
            matrix = cells[state, lane, 0]
            for cell in range(cells.shape[2]):
                following = cells[state, lane, cell]
                if cell and steps[cell, lane] == steps[cell - 1, lane]:
                    product = np.zeros(len(matrix))
                    for term in range(len(products)):
                        product[products[term, 0]] += matrix[products[term, 1]] * following[products[term, 2]]
                    matrix = product
                else:
                    matrix = following
                for entry in range(1, len(matrix)):
                    table[steps[cell, lane], state, entry - 1, lane] = matrix[entry]


def tabulated(process: Process, states: Array, order: int, edges: Array) -> tuple[Pack, list[Key]]:
    """The matrix of each step, and the unknowns. Entries that are always zero, and the constant's, are left out."""
    cells, degrees, moments, keys = cell_matrices(process, order)
    places = sorted(cells)
    rows, columns = map(np.array, zip(*places, strict=True))
    is_used = np.zeros((len(degrees), len(degrees)), bool)
    is_used[rows, columns] = True
    entry = np.cumsum(is_used).reshape(is_used.shape) - 1
    row, middle, column = np.nonzero(is_used[:, :, None] & is_used)
    products = np.column_stack([entry[row, column], entry[row, middle], entry[middle, column]])
    steps = np.searchsorted(edges, process.mesh.edges + _INSTANT / 10) - 1
    table = np.zeros((steps.max() + 1, len(process.generator), len(rows) - 1, WIDTH))
    table[:, :, (rows == columns)[1:]] = 1
    matrices = np.stack([cells[place].swapaxes(1, 2) for place in places], axis=-1)
    matrices, steps, products = map(np.ascontiguousarray, (matrices, steps, products))
    _compose(matrices, steps, products, table)
    own = np.ascontiguousarray(moments[:, states].transpose(0, 2, 1))
    return Pack(table, rows[1:], columns[1:], degrees, own), keys


@bare
def _apply(pack: Pack, step: int, state: int, share: float, old: Array, new: Array) -> None:
    offset = (step * pack.table.shape[1] + state) * len(pack.rows) * WIDTH
    entry = 0
    while entry < len(pack.rows):
        row = pack.rows[entry]
        total = splat(0.0)
        while entry < len(pack.rows) and pack.rows[entry] == row:
            total = fma(load(pack.table, offset + entry * WIDTH), load(old, pack.columns[entry] * WIDTH), total)
            entry += 1
        store(new, row * WIDTH, fma(splat(share), total, load(new, row * WIDTH)))


@bare
def _rescale(source: Array, target: Array, degrees: Array, factor: float) -> None:
    """Move each unknown times `factor` to its degree, which is 1 or 2."""
    for unknown in range(1, len(degrees)):
        power = factor if degrees[unknown] == 1 else factor * factor
        store(target, unknown * WIDTH, splat(power) * load(source, unknown * WIDTH))
        store(source, unknown * WIDTH, splat(0.0))


@kernel
def _follow(pack: Pack, edges: Array, paths: Paths, factors: Array, result: Array) -> None:
    """Fill `result` [path, unknown, lane]. After each step, money is multiplied by one of `factors`, if any."""
    unknowns = result.shape[1]
    old = aligned(unknowns * WIDTH)
    new = aligned(unknowns * WIDTH)
    shares = np.zeros(pack.table.shape[1])  # of a step, that the rate spends in each state
    pieces = paths.pieces
    for number in range(len(result)):
        old[:] = 0
        store(old, 0, splat(1.0))
        piece = paths.starts[number + 1] - 2
        for step in range(len(pack.table) - 1, -1, -1):
            end = edges[step + 1]
            per_year = 1 / (end - edges[step])
            if pack.table.shape[1] == 1:
                shares[0] = 1.0
            while end > edges[step] and pack.table.shape[1] > 1:
                while pieces[piece, START] >= end:
                    piece -= 1
                begin = max(pieces[piece, START], edges[step])
                shares[int(pieces[piece, STATE])] += (end - begin) * per_year
                end = begin
            for state in range(len(shares)):
                if shares[state]:
                    _apply(pack, step, state, shares[state], old, new)
                    shares[state] = 0.0
            _rescale(new, old, pack.degrees, factors[number, step] if len(factors) else 1.0)
        for unknown in range(unknowns):
            store(result, (number * unknowns + unknown) * WIDTH, load(old, unknown * WIDTH))


class Conditional:
    """For one life of each policy: its mean given the path if `order` is 1, and its variance if it is 2.

    The mean's matrices discount at each state's own rate. Mixing those would add to a variance, so its matrices
    discount on the forward curve, and the path's own discounting comes in between the steps.
    """

    def __init__(self, policies: Policies, model: RateModel, order: int, step: float) -> None:
        self._model = model
        self._order = order
        self._edges = grid(policies, step)
        self._middles = (self._edges[1:] + self._edges[:-1]) / 2
        self._kept = kept_along_paths(policies.product)
        self._discounting = after_tax(model, policies.product.tax)
        self._prices = self._discounting.prices(self._middles)
        self._packs = [
            self._tabulate(policies.take(slice(start, start + WIDTH))) for start in range(0, len(policies), WIDTH)
        ]

    def _tabulate(self, policies: Policies) -> Pack:
        model = self._model
        points = np.broadcast_to(self._edges, (len(policies), len(self._edges)))
        process = process_of(policies, model, points=points)
        if self._order == 2:
            process = process.on_curve(
                self._discounting, model.dimension if policies.product.depends_on_interest else 1
            )
        return tabulated(process, policies.state, self._order, self._edges)[0]

    @property
    def numbers(self) -> int:
        """How many its tables hold."""
        return sum(pack.table.size for pack in self._packs)

    @property
    def microseconds(self) -> float:
        """Roughly, for one path."""
        steps = sum(len(pack.table) * (_PER_STEP + _PER_ENTRY * len(pack.rows)) for pack in self._packs)
        return steps + _PER_STEP * len(self._middles) * (self._order - 1)

    def along(self, paths: Paths) -> Array:
        """The figure on each path: [path, policy]."""
        factors = np.empty((0, 0))
        if self._order == 2:
            beyond_curve = discounts_along(self._model, paths, self._middles, self._kept) / self._prices
            factors = beyond_curve.copy()
            factors[:, 1:] /= np.maximum(beyond_curve[:, :-1], 1e-300)
        figures = []
        for pack in self._packs:
            unknowns = np.empty((paths.number, len(pack.degrees), WIDTH))
            _follow(pack, self._edges, paths, factors, unknowns)
            raw = np.einsum("pul,kul->kpl", unknowns[..., : pack.moments.shape[2]], pack.moments)
            figures.append(raw[0] if self._order == 1 else np.maximum(raw[1] - raw[0] ** 2, 0))
        return np.concatenate(figures, axis=1)
