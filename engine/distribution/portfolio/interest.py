"""Interest risk: the covariances of the products' expected present values, given the path of the rate.

Where a product does not use `r`, that value is its total cash flow, discounted along the path. Where it does, the
cash flow moves with the path too, and each pair of policies takes a system of equations. If there are too many pairs,
the product enters here with its expected cash flow alone, and the scenarios measure the rest.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ...arrays import Array
from ...life.products.policies import Policies
from ...life.solver.breaks import declared
from ...life.solver.mesh import Mesh
from ...life.solver.moments import cross_moment, moments
from ...life.solver.process import Process
from ...life.solver.sampling import sample
from ...rates import RateModel
from .book import Book

_PAIR_CELLS = 1e6  # they take a second or two
_FEWEST_POLICIES = 24
_MOST_POLICIES = 200
_MESH_ROUNDS = 20  # two policies have taken in each other's breaks long before


def is_exact(book: Book, model: RateModel, effort: float) -> bool:
    """Whether the equations give all of this product's interest risk."""
    most = np.clip((effort * _PAIR_CELLS / book.policies.cells.mean()) ** 0.5, _FEWEST_POLICIES, _MOST_POLICIES)
    return not book.responds(model) or len(book.policies) <= most


def cash_flow(timeline: Array, prices: Array) -> Array:
    """The amounts on the first dates of the timeline that have these present values."""
    amounts = np.zeros((*timeline.shape[:-1], len(prices)))
    return np.divide(timeline[..., : len(prices)], prices, out=amounts, where=prices > 0)


def _certain(mesh: Mesh, model: RateModel, times: Array, flows: Array) -> Process:
    """The process that pays `flows` [lane, date] for certain."""
    lumps = np.zeros(mesh.edges.shape)
    for lane, edges in enumerate(mesh.edges.T):
        np.add.at(lumps[:, lane], np.searchsorted(edges, times - 3e-9), flows[lane])
    return Process.without_life(mesh, model, lumps[None, :, None])


def _mesh(times: Array, model: RateModel, lanes: int) -> Mesh:
    return Mesh.through(np.union1d(model.knots(times[-1]), times), [], np.full(lanes, times[-1]))


def moments_of_flows(flows: Array, times: Array, model: RateModel, order: int) -> Array:
    """Raw moments [order - 1, flow] of the present value of cash flows [flow, date] that are certain."""
    process = _certain(_mesh(times, model, len(flows)), model, times, flows)
    return model.initial @ moments(process, order)[0, :, 0]


def _flows_by_flows(flows: Array, times: Array, model: RateModel) -> Array:
    products = np.empty((len(flows),) * 2)
    for one, other in _in_packs(*np.triu_indices(len(flows))):
        mesh = _mesh(times, model, len(one))
        pair = cross_moment(_certain(mesh, model, times, flows[one]), _certain(mesh, model, times, flows[other]))
        products[one, other] = products[other, one] = model.initial @ pair[0, 0]
    return products


def _in_packs(*indices: Array, size: int = 32) -> Iterator[list[Array]]:
    return ([each[start : start + size] for each in indices] for start in range(0, len(indices[0]), size))


def _flows_by_lives(flows: Array, times: Array, lives: Policies, model: RateModel) -> Array:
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
        for _ in range(_MESH_ROUNDS):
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


def covariances(books: Sequence[Book], model: RateModel, times: Array, effort: float) -> Array:
    """The matrix over the products. `times` are the dates of the timeline that cover them."""
    if model.dimension == 1:
        return np.zeros((len(books), len(books)))
    by_pairs = [index for index, book in enumerate(books) if book.responds(model) and is_exact(book, model, effort)]
    means = np.array([book.mean for book in books])
    flows = cash_flow(np.array([book.timeline for book in books]), model.prices(times))
    flows[by_pairs] = 0
    products = _flows_by_flows(flows, times, model)
    for row in by_pairs:
        policies = books[row].policies
        mixed = _flows_by_lives(flows, times, policies, model)
        for column in by_pairs[by_pairs.index(row) :]:
            mixed[column] += _lives_by_lives(policies, books[column].policies, model) / (2 if column == row else 1)
        products[row] += mixed
        products[:, row] += mixed
    return products - np.outer(means, means)
