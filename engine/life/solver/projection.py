"""Expected payments, by Kolmogorov's forward equations p' = p Lambda(t), where Lambda is the insured's generator.

If nothing depends on the rate, a present value is then the expected payment times a bond price. Otherwise Lambda is the
joint generator, less diag(r) for present values: the discount matrix D of the paper's reserve theorem (section 5.2).

In place of the probability of a state, each amount has its expected size there, q_i = E[x; state i]. So the equations
are the transpose of Thiele's, with the growth A and the jumps J of the policy model:

    q_i' = A_i q_i - sum_j mu_ij q_i + sum_j mu_ji J_ji q_j
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ..products.amounts import TODAY
from ..products.policy_model import Stream
from ..products.product import Payment
from . import discount
from .coupling import solve_forward
from .equations import CONSTANT, Equations, Solution, Term
from .sampling import Coefficients


@dataclass(frozen=True, eq=False)
class Flow:
    """What one stream is expected to pay at `times` [cell or edge, node, lane], for a scale of 1.

    `durations` are as in `discount.durations`.
    """

    stream: Stream
    times: Array
    expected: Array
    discounted: Array
    durations: Array


def _equations(sample: Coefficients, *, joint: bool, discounted: bool) -> Equations:
    model = sample.model
    mesh = sample.mesh
    own = [holding for holding in sample.policy_model.holdings if holding.state in sample.states]
    product = sample.policies.product
    terms = []
    for move, intensity in sample.intensities.items():
        terms += [Term(holding, holding, intensity, -1.0) for holding in own if holding.state == move[0]]
        for entry in sample.policy_model.jumps[move]:
            inflow = intensity * sample.factors[entry] if entry in sample.factors else intensity
            terms.append(Term(entry.to, entry.of, inflow, resets=product.resets(*move)))
    for state in sample.states:
        terms += [Term(each.to, each.of, sample.factors[each]) for each in sample.policy_model.growth.get(state, [])]
    if discounted:
        rates = discount.after_tax(model, product.tax).state_rates(mesh.times)
        terms += [Term(holding, holding, rates, -1.0) for holding in own]
    if joint:
        return Equations(mesh, model.generator.T, discount.clock_speed(model, mesh.times), own, terms)
    return Equations(mesh, np.zeros((1, 1)), None, own, terms)


def _payments(stream: Stream, sample: Coefficients, solution: Solution) -> Array:
    """What a stream is expected to pay at each of its times, by the state of the rate."""
    payment = stream.payment
    if payment.is_dated:
        parts = [solution.on_edges[each].transpose(1, 0, 2)[:, :, None] for each in sample.holdings_of(stream)]
    else:
        parts = [solution.integrals[each] for each in sample.holdings_of(stream)]
    exposure = sum(parts[1:], parts[0])
    if payment.target is not None:
        exposure = exposure * sample.intensities[payment.states[0], payment.target]
    if payment.chance:
        exposure = exposure * sample.chances[payment]
    return exposure * sample.profiles[stream]


def _bond(payment: Payment, sample: Coefficients) -> Array:
    """At each node and in each state of the rate, the price of 1 at the end of the period."""
    mesh = sample.mesh
    model = discount.after_tax(sample.model, sample.policies.product.tax)
    ends = mesh.count_on_edges(sample.policies.period_ends(payment))[None]
    within = [Term("bond", "bond", model.state_rates(mesh.times), -1.0)]
    at_ends = [Term("bond", "bond", ends, -1.0), Term("bond", CONSTANT, ends)]
    speed = discount.clock_speed(model, mesh.times)
    equations = Equations(mesh, model.generator, speed, [CONSTANT, "bond"], within, at_ends)
    return mesh.densities(equations.solve({}, backward=True, integrals=True).integrals["bond"])


def forward(sample: Coefficients, *, joint: bool, discounted: bool, every_edge: bool) -> list[Solution]:
    """By `Holding`: the solution of the policies, and then that of each bundle of their lines."""
    policies = sample.policies
    equations = _equations(sample, joint=joint, discounted=discounted)
    lines = [(lines, _equations(along, joint=joint, discounted=discounted)) for lines, along in sample.lines]
    rate_today = sample.model.initial[:, None] if joint else np.ones((1, 1))
    holdings = sample.policy_model.holdings
    initial = {each: TODAY[each.amount] * (policies.state == each.state) * rate_today for each in holdings}
    return solve_forward(equations, lines, initial, every_edge)


def _expected(sample: Coefficients, *, joint: bool, discounted: bool) -> list[Array]:
    """Each stream's expected payments, in order."""
    dated = any(stream.payment.is_dated for stream in sample.profiles)
    solution, *on_lines = forward(sample, joint=joint, discounted=discounted, every_edge=dated)
    bonds = {each: _bond(each, sample) for each in sample.policies.product.delayed} if discounted else {}

    results = []
    for stream in sample.profiles:
        amounts = _payments(stream, sample, solution)
        for (line, along), followed in zip(sample.lines, on_lines, strict=True):
            if stream in along.profiles:
                scatter = line.placement.scatter_edges if stream.payment.is_dated else line.placement.scatter
                scatter(_payments(stream, along, followed), amounts)
        if stream.payment in bonds:
            amounts = amounts * bonds[stream.payment]
        results.append(amounts.sum(axis=0) if joint else amounts[0])
    return results


class _Dates:
    """When some payments are made, and what discounting them takes beyond the chain's own equations."""

    def __init__(self, sample: Coefficients, payment: Payment) -> None:
        mesh = sample.mesh
        policies = sample.policies
        tax = policies.product.tax
        self.times = mesh.edges[:, None] if payment.is_dated else mesh.times
        if payment.is_delayed:
            ends = np.clip(policies.period_end(payment, mesh.middles), mesh.edges[1:], mesh.edges[-1])
            self.times = np.broadcast_to(ends[:, None], mesh.times.shape)
        self.durations = discount.durations(sample.model, tax, self.times)
        self.factors = None
        if not policies.product.depends_on_interest:
            self.factors = discount.prices_after_tax(sample.model, tax, self.times)
        elif tax and tax.on != "short rate":
            self.factors = discount.zero_rate_relief(sample.model, tax, self.times)


def project(sample: Coefficients, expected_too: bool = True) -> list[Flow]:
    """The flows of every stream. Where nothing depends on `r`, the cost does not depend on the model's dimension."""
    product = sample.policies.product
    joint = product.depends_on_interest
    discounted = _expected(sample, joint=joint, discounted=joint)
    expected = _expected(sample, joint=True, discounted=False) if joint and expected_too else discounted
    known = dict[Payment | bool, _Dates]()
    flows = []
    for stream, plain, present in zip(sample.profiles, expected, discounted, strict=True):
        payment = stream.payment
        timing = payment if payment.is_delayed else payment.is_dated
        if timing not in known:
            known[timing] = _Dates(sample, payment)
        dates = known[timing]
        if dates.factors is not None:
            present = present * dates.factors
        flows.append(Flow(stream, dates.times, plain, present, dates.durations))
    return flows
