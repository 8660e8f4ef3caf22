"""Expected payments, by Kolmogorov's forward equations p' = p Lambda(t), where Lambda is the insured's generator.

If nothing depends on the rate, a present value is then the expected payment times a bond price. Otherwise Lambda is the
joint generator, less diag(r) for present values: the discount matrix D of the paper's reserve theorem (section 5.2).

Benefits with a level I follow q = E[I; state] in place of p. It moves as p does, gains force q + offset p a year, and
on a conversion gains the factor times what p loses.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..products.formula import Formula
from ..products.product import Payment, Product
from . import discount
from .coupling import solve_forward
from .equations import CONSTANT, Equations, Solution, Term
from .sampling import Sample


@dataclass(frozen=True, eq=False)
class Flow:
    """What one term of a payment is expected to pay at `times` [cell or edge, node, lane], for a scale of 1.

    `durations` are as in `discount.durations`.
    """

    payment: Payment
    scale: Formula
    times: Array
    expected: Array
    discounted: Array
    durations: Array


class Share(NamedTuple):
    """The probability of a state or, if it `is_levelled`, the expected level of the benefits in it."""

    state: int
    is_levelled: bool


def _share_for(product: Product, payment: Payment, state: int) -> Share:
    return Share(state, payment.kind == "benefit" and state in product.levelled_states)


def _shares(product: Product) -> list[Share]:
    """The paid-up states need their probabilities only for expenses."""
    used = {_share_for(product, payment, state) for payment in product.payments for state in payment.states}
    paid_up = set(product.paid_up.values())
    has_expenses = any(Share(state, False) in used for state in paid_up)
    plain = [Share(state, False) for state in product.live_states if has_expenses or state not in paid_up]
    return plain + [Share(state, True) for state in sorted(product.levelled_states)]


def _equations(sample: Sample, *, joint: bool, discounted: bool) -> Equations:
    model = sample.model
    mesh = sample.mesh
    product = sample.policies.product
    shares = _shares(product)
    own = [share for share in shares if share.state in sample.states]
    terms = []
    for (source, target), intensity in sample.intensities.items():
        resets = product.resets(source, target)
        for share in own:
            if share.state == source:
                terms.append(Term(share, share, intensity, -1.0))
                if (after := Share(target, share.is_levelled)) in shares:
                    terms.append(Term(after, share, intensity, resets=resets))
        if (source, target) in sample.factors and Share(target, True) in shares:
            terms.append(Term(Share(target, True), Share(source, False), intensity * sample.factors[source, target]))
    for state, (force, offset) in sample.growth.items():
        terms.append(Term(Share(state, True), Share(state, True), force))
        if offset is not None:
            terms.append(Term(Share(state, True), Share(state, False), offset))
    if discounted:
        rates = discount.after_tax(model, product.tax).state_rates(mesh.times)
        terms += [Term(share, share, rates, -1.0) for share in own]
    if joint:
        return Equations(mesh, model.generator.T, discount.clock_speed(model, mesh.times), own, terms)
    return Equations(mesh, np.zeros((1, 1)), None, own, terms)


def _payments(payment: Payment, sample: Sample, solution: Solution) -> list[Array]:
    """What each term is expected to pay at each of its times, by the state of the rate."""
    shares = [_share_for(sample.policies.product, payment, state) for state in sample.states_of(payment)]
    if payment.is_dated:
        parts = [solution.on_edges[share].transpose(1, 0, 2)[:, :, None] for share in shares]
    else:
        parts = [solution.integrals[share] for share in shares]
    exposure = sum(parts[1:], parts[0])
    if payment.target is not None:
        exposure = exposure * sample.intensities[payment.states[0], payment.target]
    if payment.chance:
        exposure = exposure * sample.chances[payment]
    return [exposure * profile for profile in sample.profiles[payment]]


def _bond(payment: Payment, sample: Sample) -> Array:
    """At each node and in each state of the rate, the price of 1 at the end of the period."""
    mesh = sample.mesh
    model = discount.after_tax(sample.model, sample.policies.product.tax)
    ends = mesh.count_on_edges(sample.policies.period_ends(payment))[None]
    within = [Term("bond", "bond", model.state_rates(mesh.times), -1.0)]
    at_ends = [Term("bond", "bond", ends, -1.0), Term("bond", CONSTANT, ends)]
    speed = discount.clock_speed(model, mesh.times)
    equations = Equations(mesh, model.generator, speed, [CONSTANT, "bond"], within, at_ends)
    return mesh.densities(equations.solve({}, backward=True, integrals=True).integrals["bond"])


def forward(sample: Sample, *, joint: bool, discounted: bool, every_edge: bool) -> list[Solution]:
    """By `Share`: the solution of the policies, and then that of each bundle of their lines."""
    policies = sample.policies
    equations = _equations(sample, joint=joint, discounted=discounted)
    lines = [(lines, _equations(along, joint=joint, discounted=discounted)) for lines, along in sample.lines]
    rate_today = sample.model.initial[:, None] if joint else np.ones((1, 1))
    initial = {share: (policies.state == share.state) * rate_today for share in _shares(policies.product)}
    return solve_forward(equations, lines, initial, every_edge)


def _expected(sample: Sample, *, joint: bool, discounted: bool) -> list[Array]:
    """Each term's expected payments, in the order of the product's payments."""
    dated = any(payment.is_dated for payment in sample.profiles)
    solution, *on_lines = forward(sample, joint=joint, discounted=discounted, every_edge=dated)

    results = []
    for payment in sample.profiles:
        by_term = _payments(payment, sample, solution)
        for (line, along), followed in zip(sample.lines, on_lines, strict=True):
            if payment in along.profiles:
                scatter = line.placement.scatter_edges if payment.is_dated else line.placement.scatter
                for amounts, totals in zip(_payments(payment, along, followed), by_term, strict=True):
                    scatter(amounts, totals)
        if discounted and payment.is_delayed:
            bond = _bond(payment, sample)
            by_term = [amounts * bond for amounts in by_term]
        results += [amounts.sum(axis=0) if joint else amounts[0] for amounts in by_term]
    return results


class _Dates:
    """When some payments are made, and what discounting them takes beyond the chain's own equations."""

    def __init__(self, sample: Sample, payment: Payment) -> None:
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


def project(sample: Sample, expected_too: bool = True) -> list[Flow]:
    """The flows of every term. Where nothing depends on `r`, the cost does not depend on the model's dimension."""
    product = sample.policies.product
    joint = product.depends_on_interest
    discounted = _expected(sample, joint=joint, discounted=joint)
    expected = _expected(sample, joint=True, discounted=False) if joint and expected_too else discounted
    known = dict[Payment | bool, _Dates]()
    flows = []
    for (payment, scale), plain, present in zip(product.scales, expected, discounted, strict=True):
        timing = payment if payment.is_delayed else payment.is_dated
        if timing not in known:
            known[timing] = _Dates(sample, payment)
        dates = known[timing]
        if dates.factors is not None:
            present = present * dates.factors
        flows.append(Flow(payment, scale, dates.times, plain, present, dates.durations))
    return flows
