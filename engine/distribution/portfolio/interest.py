"""Interest risk: the covariances of the products' expected present values, given the path of the rate.

Where a product does not use `r`, that value is its total cash flow, discounted along the path. Where it does, the
cash flow moves with the path too. That part is exact for a few distinct policies, and is otherwise measured on
representatives, since it takes a system of equations for each pair.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ...arrays import Array
from ...life.products.policies import Policies
from ...life.solver.breaks import declared
from ...life.solver.mesh import Mesh
from ...life.solver.moments import cross_moment
from ...life.solver.process import Process
from ...life.solver.sampling import sample
from ...life.valuation import Tally, value_policies
from ...rates import RateModel
from .book import SIZE, Book

_PAIR_CELLS = 1e6


def most_representatives(book: Book, effort: float) -> int:
    """As many as take a second or two, which for yearly cells is 200."""
    return int(np.clip((effort * _PAIR_CELLS / book.policies.cells.mean()) ** 0.5, 24, 200 * max(effort, 1)))


def month_ends(books: Sequence[Book]) -> Array:
    """The monthly times that cover every payment."""
    return np.arange(3 * int(4 * max(book.policies.horizon.max() for book in books)) + 4) / 12


def cash_flow(monthly: Array, prices: Array) -> Array:
    """The amounts at the month ends that have these present values."""
    return np.divide(
        monthly[..., : len(prices)], prices, out=np.zeros((*monthly.shape[:-1], len(prices))), where=prices > 0
    )


def separate(book: Book, counts: Array, model: RateModel, most: int) -> tuple[Policies, Array]:
    """Representatives of the lives that respond to the rate, and their present values by month."""
    chosen = book.representatives(counts * book.policies.product.depends_on_interest, SIZE, most)[1]
    return chosen, value_policies(chosen, model, tally=Tally.MONTHLY).monthly


def _certain(mesh: Mesh, model: RateModel, times: Array, flows: Array) -> Process:
    """The process that pays `flows` [lane, month] for certain."""
    lumps = np.zeros(mesh.edges.shape)
    for lane, edges in enumerate(mesh.edges.T):
        np.add.at(lumps[:, lane], np.searchsorted(edges, times - 3e-9), flows[lane])
    return Process.without_life(mesh, model, lumps[None, :, None])


def _flows_by_flows(flows: Array, times: Array, model: RateModel) -> Array:
    products = np.empty((len(flows),) * 2)
    for one, other in _in_packs(*np.triu_indices(len(flows))):
        mesh = Mesh.through(np.union1d(model.knots(times[-1]), times), [], np.full(len(one), times[-1]))
        pair = cross_moment(_certain(mesh, model, times, flows[one]), _certain(mesh, model, times, flows[other]))
        products[one, other] = products[other, one] = model.initial @ pair[0, 0]
    return products


def _in_packs(*indices: Array, size: int = 32) -> Iterator[list[Array]]:
    return ([each[start : start + size] for each in indices] for start in range(0, len(indices[0]), size))


def _flows_by_lives(flows: Array, times: Array, lives: Policies, model: RateModel) -> Array:
    """What a flow pays after the lives have ended counts as one sum then, by the state of the rate."""
    totals = np.zeros(len(flows))
    for (rows,) in _in_packs(np.argsort(lives.horizon)):
        some = lives.take(rows)
        count = np.searchsorted(times, some.horizon.max()) + 1
        early = times[:count]
        shape = (len(rows), count)
        process = Process.of(
            sample(some, model, points=np.broadcast_to(early, shape), ends=np.full(len(rows), early[-1]))
        )
        later = flows[:, count:] @ model.discount_matrix(early[-1], times[count:]).sum(axis=-1)
        for index, flow in enumerate(flows):
            certain = _certain(process.mesh, model, early, np.broadcast_to(flow[:count], shape))
            certain.lumps[0] = np.repeat(certain.lumps[0], model.dimension, axis=0)
            certain.lumps[0][:, -1] += later[index, :, None, None]
            totals[index] += (
                some.count @ (model.initial @ cross_moment(process, certain))[some.state, 0, np.arange(len(rows))]
            )
    return totals


def _lives_by_lives(first: Policies, second: Policies, model: RateModel) -> float:
    rows, columns = (
        np.triu_indices(len(first)) if first is second else np.indices((len(first), len(second))).reshape(2, -1)
    )
    order = np.argsort(np.maximum(first.horizon[rows], second.horizon[columns]), kind="stable")
    total = 0.0
    size = 16 * int(np.clip(300 / (first.cells.max() + second.cells.max()), 1, 10) + 1)
    for some, others in _in_packs(rows[order], columns[order], size=size):
        one = first.take(some)
        other = second.take(others)
        ends = np.maximum(one.horizon, other.horizon)
        left = sample(one, model, points=np.column_stack([other.horizon, *declared(other)]), ends=ends)
        for _ in range(20):  # until each has taken in the other's breaks
            right = sample(other, model, points=left.mesh.edges.T, ends=ends)
            if left.mesh.edges.shape == right.mesh.edges.shape and np.allclose(
                left.mesh.edges, right.mesh.edges, 0, 1e-8
            ):
                break
            left = sample(one, model, points=right.mesh.edges.T, ends=ends)
        else:
            raise ArithmeticError("Two policies found no common mesh.")
        pair = model.initial @ cross_moment(Process.of(left), Process.of(right))
        twice = 1 + (first is second) * (some != others)
        total += (twice * one.count * other.count) @ pair[one.state, other.state, np.arange(len(some))]
    return total


def covariances(books: Sequence[Book], model: RateModel, effort: float) -> Array:
    """The matrix over the products."""
    if model.dimension == 1:
        return np.zeros((len(books), len(books)))
    times = month_ends(books)
    means = np.array([book.mean for book in books])
    lives, own = zip(
        *(separate(book, book.policies.count, model, most_representatives(book, effort)) for book in books), strict=True
    )
    flows = cash_flow(np.array([book.monthly for book in books]) - own, model.prices(times))
    products = _flows_by_flows(flows, times, model)
    for row, some in enumerate(lives):
        mixed = _flows_by_lives(flows, times, some, model)
        for column in range(row, len(books)):
            if len(some) and len(lives[column]):
                mixed[column] += _lives_by_lives(some, lives[column], model) / (2 if column == row else 1)
        products[row] += mixed
        products[:, row] += mixed
    return products - np.outer(means, means)
