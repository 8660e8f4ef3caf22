"""Expected payments, by Kolmogorov's forward equations p' = p Lambda(t), where Lambda is the insured's generator.

If nothing depends on the rate, a present value is then the expected payment times a bond price. Otherwise Lambda is the
joint generator, less diag(r) for present values: the discount matrix D of the paper's reserve theorem (section 5.2).
"""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...rates import RateModel
from ..products.formula import Formula
from ..products.product import Payment
from .discount import discount_factors
from .sampling import Sample
from .system import LinearSystem, Solution

BASIS_POINT = 1e-4


@dataclass(frozen=True, eq=False)
class Flow:
    """What one term of a payment is expected to pay at `times` [cell or edge, node, lane], for a scale of 1."""

    payment: Payment
    scale: Formula
    times: Array
    expected: Array
    discounted: Array


def bumped(model: RateModel) -> RateModel:
    """The model with the short rate one basis point higher in every state, for ever."""
    return replace(model, rates=model.rates + BASIS_POINT, rho=model.rho - BASIS_POINT)


def clock_speed(model: RateModel, times: Array) -> Array | None:
    """What multiplies the generator, or None for a homogeneous model."""
    speed = model.speed(times)
    return None if speed is None else speed[None]


def _forward_system(sample: Sample, block: dict[int, int], *, joint: bool, discounted: bool) -> LinearSystem:
    model = sample.model
    mesh = sample.mesh
    system = LinearSystem(mesh.widths, len(block), model.dimension if joint else 1)
    for (source, target), intensity in sample.intensities.items():
        system.add(block[source], block[source], intensity, -1.0)
        if target in block:
            system.add(block[target], block[source], intensity)
    if joint:
        system.mix(model.generator.T, clock_speed(model, mesh.times))
    if discounted:
        rates = model.state_rates(mesh.times)
        for index in block.values():
            system.add(index, index, rates, -1.0)
    return system


def _exposure(payment: Payment, sample: Sample, solution: Solution, block: dict[int, int]) -> Array:
    """How much of a payment is expected at each of its times, for an amount of 1."""
    if payment.is_dated:
        parts = [solution.states[:, block[state]].transpose(1, 0, 2)[:, :, None] for state in payment.states]
    else:
        parts = [solution.weights[block[state]] for state in payment.states]
    exposure = sum(parts[1:], parts[0])
    if payment.target is not None:
        exposure = exposure * sample.intensities[payment.states[0], payment.target]
    if payment.chance:
        exposure = exposure * sample.chances[payment]
    return exposure


def _expected(sample: Sample, *, joint: bool, discounted: bool) -> list[Array]:
    """Each term's expected payments, in the order of the product's payments."""
    policies = sample.policies
    block = {state: index for index, state in enumerate(policies.product.live_states)}
    system = _forward_system(sample, block, joint=joint, discounted=discounted)
    rate_today = sample.model.initial[:, None] if joint else 1.0
    initial = np.equal.outer(list(block), policies.state)[:, None] * rate_today
    dated = any(payment.is_dated for payment in sample.profiles)
    solution = system.solve(initial, backward=False, every_edge=dated, weights=True)
    results = []
    for payment, profiles in sample.profiles.items():
        exposure = _exposure(payment, sample, solution, block)
        for profile in profiles:
            results.append((exposure * profile).sum(axis=0) if joint else exposure[0] * profile[0])
    return results


def project(sample: Sample, expected_too: bool = True) -> list[Flow]:
    """The flows of every term. Where nothing depends on `r`, the cost does not depend on the model's dimension."""
    mesh = sample.mesh
    product = sample.policies.product
    terms = [(payment, term.scale) for payment in product.payments for term in payment.terms]
    times = {
        dated: mesh.edges[:, None] if dated else mesh.times
        for dated in {payment.is_dated for payment in product.payments}
    }
    if product.depends_on_interest:
        discounted = _expected(sample, joint=True, discounted=True)
        expected = _expected(sample, joint=True, discounted=False) if expected_too else discounted
    else:
        expected = _expected(sample, joint=False, discounted=False)
        prices = {dated: discount_factors(sample.model, at) for dated, at in times.items()}
        discounted = [flow * prices[payment.is_dated] for flow, (payment, _) in zip(expected, terms, strict=True)]
    return [
        Flow(payment, scale, times[payment.is_dated], plain, present)
        for (payment, scale), plain, present in zip(terms, expected, discounted, strict=True)
    ]
