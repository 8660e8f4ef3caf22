"""The technical basis: Thiele's equations on the first-order product, at each policy's own rate.

It gives the value of the premiums, that of the benefits, and the price of what a dividend buys, each as the reserve for
a unit of an amount. Neither the curve nor tax touches them.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial import Legendre, Polynomial

from ..arrays import Array
from ..rates import RateModel
from .equivalence import Balance
from .products.amounts import FIXED, ORIGINAL, Amount, Holding
from .products.policies import Policies, Span
from .products.policy_model import policy_model
from .products.product import ACCOUNT, DURATION, ENTRY_AGE, Technical
from .products.reserve_tables import COEFFICIENTS, ReserveTables
from .solver import grading
from .solver.durations import sample_stays, with_room_for_lines
from .solver.equations import Solution
from .solver.mesh import NODES, Mesh
from .solver.moments import solved
from .solver.monomials import Life
from .solver.process import Process
from .solver.sampling import Coefficients, Cuts, chunks

_NO_INTEREST = RateModel.flat(0.0)
# From policies on their technical basis and its rates: the rows that it could solve, and their values [amount, row].
Quick: TypeAlias = Callable[[Policies, Array], tuple[Array, Array]]


@cache
def _to_quartic() -> Array:
    """From a cubic's values at the nodes and one at the cell's end, to the powers of the quartic that ends there.

    It adds Legendre's fourth polynomial, so it keeps the cubic's integrals against every other cubic.
    """
    cubics = np.pad(np.linalg.inv(np.vander(NODES, increasing=True)), ((0, 1), (0, 1)))
    fourth = Legendre.basis(4, domain=[0, 1]).convert(kind=Polynomial).coef.astype(float)
    return (cubics + np.outer(fourth, np.eye(COEFFICIENTS)[-1] - cubics.sum(axis=0))).T


def _basis_of(policies: Policies) -> Technical:
    assert policies.product.technical is not None
    return policies.product.technical


def on_basis(policies: Policies) -> Policies:
    """As policies of the technical product. One in a state that it lacks gets the state -1."""
    technical = _basis_of(policies)
    return replace(policies, product=technical.product, state=np.array(technical.states)[policies.state])


def _sampled(policies: Policies) -> Coefficients:
    return sample_stays(policies, _NO_INTEREST, Cuts.of(policies, _NO_INTEREST, 1.0))


def _chunks(policies: Policies) -> Iterator[slice]:
    return with_room_for_lines(policies, chunks(policies, _NO_INTEREST), _sampled)


class _Reserves(NamedTuple):
    """The solution for a chunk of policies on the technical basis."""

    sample: Coefficients
    life: Life
    solution: Solution

    @classmethod
    def of(cls, sample: Coefficients, rates: Array, everywhere: bool) -> "_Reserves":
        life = Life(Process.of(sample).at_forces(np.log1p(rates)))
        keys = [life.key(state, (amount,)) for state, amount in sample.policy_model.holdings]
        return cls(sample, life, solved(life, filter(None, keys), every_edge=everywhere, integrals=everywhere))

    def at_start(self, amount: Amount) -> Array:
        """The reserve for a unit of an amount, in each policy's own state."""
        states = self.sample.policies.state
        values = np.zeros(len(states))
        for state in self.life.process.live:
            if key := self.life.key(state, (amount,)):
                values += np.where(states == state, self.solution.on_edges[key][0, 0], 0.0)
        return values

    def quartics(self, holding: Holding) -> Array:
        """The reserve for a unit of a holding, as `ReserveTables` keeps it."""
        mesh = self.sample.mesh
        key = self.life.key(holding.state, (holding.amount,))
        known = np.zeros((len(mesh.edges), COEFFICIENTS, mesh.edges.shape[1]))
        known[1:, :-1] = self.solution.integrals[key][0]
        known[:, -1] = self.solution.on_edges[key][:, 0]
        known[1:, :-1] = mesh.densities(known[1:, :-1])
        known[0] = known[0, -1]
        return known.transpose(2, 0, 1) @ _to_quartic()

    def problems(self, first_row: int) -> dict[int, str]:
        return {first_row + row: f"on the technical basis, {why}" for row, why in self.sample.problems.items()}


def technical_rates(policies: Policies) -> Array:
    return np.broadcast_to(policies.fixed(_basis_of(policies).rate), len(policies))


def balance(policies: Policies, quickly: Quick | None = None) -> Balance:
    """Today's technical reserve less the account or, without one, that of the first state at entry."""
    accounts = policies.parameters[ACCOUNT]
    at_entry = np.isnan(accounts)
    tariff = on_basis(replace(policies, state=np.where(at_entry, 0, policies.state)))
    start = np.where(at_entry, policies.parameters[ENTRY_AGE] - policies.age, 0.0)
    entered = np.where(at_entry, start, -policies.parameters.get(DURATION, start))
    tariff = replace(tariff, span=Span(start, tariff.horizon, entered))
    rates = technical_rates(policies)
    values = np.empty((len(Amount), len(policies)))
    rows = np.arange(len(policies))
    if quickly:
        done, found = quickly(tariff, rates)
        values[:, done] = found
        rows = np.delete(rows, done)
    problems = dict[int, str]()
    for chunk in _chunks(tariff.take(rows)):
        reserves = _Reserves.of(_sampled(tariff.take(rows[chunk])), rates[rows[chunk]], everywhere=False)
        values[:, rows[chunk]] = [reserves.at_start(amount) for amount in Amount]
        problems |= {int(rows[row]): reason for row, reason in reserves.problems(chunk.start).items()}
    benefits = values[ORIGINAL]
    premiums = -values[FIXED]
    premiums *= at_entry | ~policies.is_paid_up
    accounts = np.nan_to_num(accounts)
    return Balance(benefits - premiums - accounts, np.abs([benefits, premiums, accounts]).sum(axis=0), problems)


def _graded(policies: Policies) -> Coefficients:
    """On cells so short that the reserve is close to a quartic on each."""
    sample = _sampled(policies)
    points = grading.towards_ends(sample.mesh, grading.leaving(sample, sample.states))
    if not points.size:
        return sample
    return sample_stays(policies, _NO_INTEREST, Cuts.of(policies, _NO_INTEREST, 1.0).plus(points))


def _stacked(arrays: list[Array]) -> Array:
    """Rows from several chunks. Those with fewer cells repeat their last."""
    cells = max(array.shape[1] for array in arrays)
    return np.ascontiguousarray(np.concatenate([array.take(np.arange(cells), axis=1, mode="clip") for array in arrays]))


def with_reserves(policies: Policies) -> tuple[Policies, dict[int, str]]:
    """The policies with their technical reserves tabulated, if they have any, and the problems met, by row."""
    if not policies.product.technical or policies.reserves:
        return policies, {}
    tariff = on_basis(policies)
    rates = technical_rates(policies)
    wanted = policy_model(tariff.product).holdings if policies.product.needs_technical_values else ()
    pays_premiums = ~policies.is_paid_up
    meshes = list[Mesh]()
    quartics = {holding: list[Array]() for holding in wanted}
    today = np.empty((len(policies), 2))
    problems = dict[int, str]()
    for chunk in _chunks(tariff):
        sample = (_graded if wanted else _sampled)(tariff.take(chunk))
        reserves = _Reserves.of(sample, rates[chunk], everywhere=bool(wanted))
        benefits = reserves.at_start(ORIGINAL)
        today[chunk] = np.column_stack([benefits + pays_premiums[chunk] * reserves.at_start(FIXED), benefits])
        problems |= reserves.problems(chunk.start)
        meshes.append(sample.mesh)
        for holding in wanted:
            quartics[holding].append(reserves.quartics(holding))
    tables = ReserveTables(
        rows=np.arange(len(policies)),
        ends=_stacked([mesh.edges.T for mesh in meshes]),
        quartics={holding: _stacked(parts) for holding, parts in quartics.items()},
        today=today,
    )
    return replace(policies, reserves=tables), problems
