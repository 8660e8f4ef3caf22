"""Interest risk: the covariances of the products' expected present values, given the path of the rate.

Where a product does not use `r`, that value is its total cash flow, discounted along the path. Where it does, the
cash flow moves with the path too, and each pair of policies takes a system of equations. If there are too many pairs,
or it uses duration, the product enters here with its expected cash flow alone, and the scenarios measure the rest.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ...arrays import Array
from ...life.preparation import sampled
from ...life.products.policies import Policies
from ...life.solver.breaks import declared
from ...life.solver.moments import cross_moment
from ...life.solver.process import PAID, Process
from ...life.technical import with_reserves
from ...rates import RateModel
from ..books.book import Book
from ..books.flows import certain, mesh_through
from ..books.per_life import pair_equations

_PAIR_CELLS = 1e6  # they take a second or two
_FEWEST_POLICIES = 24
_MOST_POLICIES = 200
_MOST_WITH_MEMORY = 12  # a pair of these takes some ten times as many equations
_MOST_EQUATIONS = 3000  # of one pair: with more, ten policies take half a minute
_MESH_ROUNDS = 20  # two policies have taken in each other's breaks long before


def is_exact(book: Book, model: RateModel, effort: float) -> bool:
    """Whether the equations give all of this product's interest risk."""
    most = np.clip((effort * _PAIR_CELLS / book.policies.cells.mean()) ** 0.5, _FEWEST_POLICIES, _MOST_POLICIES)
    product = book.policies.product
    if product.memory:
        most = 0 if product.clocked_states else _MOST_WITH_MEMORY
    return not book.responds(model) or (
        len(book.policies) <= most and pair_equations(book.policies, model) <= _MOST_EQUATIONS
    )


def _flows_by_flows(flows: Array, kept: Array, times: Array, model: RateModel) -> Array:
    products = np.empty((len(flows),) * 2)
    for one, other in _in_packs(*np.triu_indices(len(flows))):
        mesh = mesh_through(times, model, len(one))
        pair = cross_moment(*(certain(mesh, model, times, flows[rows], kept[rows]) for rows in (one, other)))
        products[one, other] = products[other, one] = model.initial @ pair[0, 0]
    return products


def _in_packs(*indices: Array, size: int = 32) -> Iterator[list[Array]]:
    return ([each[start : start + size] for each in indices] for start in range(0, len(indices[0]), size))


def _flows_by_lives(books: Sequence[Book], flows: Array, times: Array, lives: Policies, model: RateModel) -> Array:
    """What a flow pays after the lives have ended counts as one sum then, by the state of the rate."""
    totals = np.zeros(len(flows))
    if not flows.any():
        return totals
    for (rows,) in _in_packs(np.argsort(lives.horizon)):
        some = lives.take(rows)
        count = np.searchsorted(times, some.horizon.max()) + 1
        early = times[:count]
        shape = (len(rows), count)
        process = Process.of(
            sampled(some, model, points=np.broadcast_to(early, shape), ends=np.full(len(rows), early[-1]))
        )
        for index, (book, flow) in enumerate(zip(books, flows, strict=True)):
            later = flow[count:] @ book.discounting(model).discount_matrix(early[-1], times[count:]).sum(axis=-1)
            paying = certain(process.mesh, model, early, np.broadcast_to(flow[:count], shape), book.kept)
            sums = paying.lumps[0]
            sums[PAID] = np.repeat(sums[PAID], model.dimension, axis=0)
            sums[PAID][:, -1] += later[:, None, None]
            by_state = model.initial @ cross_moment(process, paying)
            totals[index] += some.count @ by_state[some.state, 0, np.arange(len(rows))]
    return totals


def _lives_by_lives(first: Policies, second: Policies, model: RateModel) -> float:
    is_one_book = first is second
    rows, columns = np.triu_indices(len(first)) if is_one_book else np.indices((len(first), len(second))).reshape(2, -1)
    first, second = (with_reserves(each)[0] for each in (first, second))
    order = np.argsort(np.maximum(first.horizon[rows], second.horizon[columns]), kind="stable")
    total = 0.0
    size = 16 * int(np.clip(300 / (first.cells.max() + second.cells.max()), 1, 10) + 1)
    for some, others in _in_packs(rows[order], columns[order], size=size):
        one = first.take(some)
        other = second.take(others)
        ends = np.maximum(one.horizon, other.horizon)
        left = sampled(one, model, points=np.column_stack([other.horizon, *declared(other)]), ends=ends)
        for _ in range(_MESH_ROUNDS):
            right = sampled(other, model, points=left.mesh.edges.T, ends=ends)
            if left.mesh.edges.shape == right.mesh.edges.shape and np.allclose(
                left.mesh.edges, right.mesh.edges, 0, 1e-8
            ):
                break
            left = sampled(one, model, points=right.mesh.edges.T, ends=ends)
        else:
            raise ArithmeticError("Two policies found no common mesh.")
        pair = model.initial @ cross_moment(Process.of(left), Process.of(right))
        twice = 1 + is_one_book * (some != others)
        total += (twice * one.count * other.count) @ pair[one.state, other.state, np.arange(len(some))]
    return total


def covariances(books: Sequence[Book], model: RateModel, times: Array, effort: float) -> Array:
    """The matrix over the products. `times` are the dates of the timeline that cover them."""
    if model.dimension == 1:
        return np.zeros((len(books), len(books)))
    by_pairs = [index for index, book in enumerate(books) if book.responds(model) and is_exact(book, model, effort)]
    means = np.array([book.mean for book in books])
    flows = np.array([book.cash_flow(model, times) for book in books])
    flows[by_pairs] = 0
    products = _flows_by_flows(flows, np.array([book.kept for book in books]), times, model)
    for row in by_pairs:
        policies = books[row].policies
        mixed = _flows_by_lives(books, flows, times, policies, model)
        for column in by_pairs[by_pairs.index(row) :]:
            mixed[column] += _lives_by_lives(policies, books[column].policies, model) / (2 if column == row else 1)
        products[row] += mixed
        products[:, row] += mixed
    return products - np.outer(means, means)
