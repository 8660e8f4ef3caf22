"""Expected cash flows on the dates of the timeline, and the moments of their present value."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...arrays import Array
from ...life.fast_path import by_kernel
from ...life.kernel.reserves import reserves
from ...life.preparation import chunks, sampled
from ...life.products.policies import Policies
from ...life.solver.mesh import Mesh
from ...life.solver.moments import moments
from ...life.solver.process import Process
from ...life.solver.projection import project
from ...life.tally import Tally
from ...life.timeline import DATES, add_to_timeline
from ...life.valuation import value_policies
from ...rates import RateModel


def timeline_of(policies: Policies, model: RateModel) -> Array:
    """The present value of these policies' cash flow, by date."""
    return value_policies(policies, model, tally=Tally.TIMELINE).timeline


def timelines_of(policies: Policies, model: RateModel, exact: bool = False) -> Array:
    """The present value of each policy's cash flow: [policy, date]. If `exact`, the general solver takes them all."""
    timelines = np.zeros((len(policies), len(DATES)))
    each_alone = replace(policies, group=np.arange(len(policies)))
    with np.errstate(all="ignore"):
        attempts, left, _ = by_kernel(
            each_alone, partial(reserves, model=model, tally=Tally.TIMELINE, scenarios=()), exact
        )
    for attempt in attempts:
        for row, timeline in attempt.found.timelines.items():
            timelines[row] += timeline
    for chunk in chunks(policies.take(left), model):
        some = policies.take(left[chunk])
        own = np.zeros((len(some), len(DATES)))
        for flow in project(sampled(some, model), expected_too=False):
            weights = flow.stream.payment.sign * some.count * some.fixed(flow.stream.scale)
            add_to_timeline(flow.times, flow.discounted, weights, own)
        timelines[left[chunk]] = own
    return timelines


def cash_flow(timeline: Array, prices: Array) -> Array:
    """The amounts on the first dates of the timeline that have these present values."""
    amounts = np.zeros((*timeline.shape[:-1], prices.shape[-1]))
    return np.divide(timeline[..., : prices.shape[-1]], prices, out=amounts, where=prices > 0)


def certain(mesh: Mesh, model: RateModel, times: Array, flows: Array, kept: Array | float = 1.0) -> Process:
    """The process that pays `flows` [lane, date] for certain, each discounted at a share of the rate."""
    lumps = np.zeros(mesh.edges.shape)
    for lane, edges in enumerate(mesh.edges.T):
        np.add.at(lumps[:, lane], np.searchsorted(edges, times - 3e-9), flows[lane])
    return Process.without_life(mesh, model, lumps[None, :, None], kept)


def mesh_through(times: Array, model: RateModel, lanes: int) -> Mesh:
    """A mesh through these times and the model's knots, alike in every lane."""
    return Mesh.through(np.union1d(model.knots(times[-1]), times), [], np.full(lanes, times[-1]))


def moments_of_flows(flows: Array, times: Array, model: RateModel, order: int) -> Array:
    """Raw moments [order - 1, flow] of the present value of cash flows [flow, date] that are certain."""
    process = certain(mesh_through(times, model, len(flows)), model, times, flows)
    return model.initial @ moments(process, order)[0, :, 0]
