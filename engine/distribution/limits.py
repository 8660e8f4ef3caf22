"""What no distribution is attempted for, since it would take hours or gigabytes. All lie far above real products."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..life.kernel.spreads import forward_curve
from ..life.preparation import sampled
from ..life.products.formula import ONE
from ..life.products.policies import Policies
from ..life.products.policy_model import policy_model
from ..life.products.product import Payment, Product, Window
from ..life.solver.grading import leaving
from ..life.solver.projection import project
from ..rates import RateModel

MOST_JUMPS = 2000  # expected in one life, each of which is simulated: some twenty a year for a lifetime
MOST_JOINT_STATES = 420  # of the insured and the rate, where a product uses r: 20 on an anchored chain
MOST_STEPS = 1e6  # an intensity's integral times the states of the rate, which the equations must step through
_TRIED = 16  # policies on which that integral is measured


def expected_jumps(policies: Policies, model: RateModel) -> Array:
    """For one life of each policy, with its arrivals, if the rate follows the forward curve."""
    product = policies.product
    counted = {(each.source, each.target) for each in product.transitions}
    payments = [
        Payment("jump", "expense", "transition", (source,), ONE, Window(), target) for source, target in sorted(counted)
    ]
    payments += [replace(each, kind="expense", amount=ONE) for each in product.payments if each.form == "arrivals"]
    if not payments:
        return np.zeros(len(policies))
    counting = replace(policies, product=replace(product, payments=tuple(payments), growth={}, tax=None))
    flows = project(sampled(counting, forward_curve(model) if product.depends_on_interest else model))
    return np.sum([flow.expected.sum(axis=(0, 1)) for flow in flows], axis=0)


def check_jumps(product: Product, jumps: Array) -> None:
    """From each policy's expected number."""
    if (most := np.max(jumps, initial=0)) > MOST_JUMPS:
        raise InputError(
            f"Product {product.name!r}: a life is expected to change state or claim {most:,.0f} times, and quantiles "
            f"allow {MOST_JUMPS:,}. Check its intensities, which are a year, or pay for such frequent events by a rate."
        )


def check_size(policies: Policies, model: RateModel) -> None:
    product = policies.product
    states = len({holding.state for holding in policy_model(product).holdings})
    if product.depends_on_interest and states * model.dimension > MOST_JOINT_STATES:
        raise InputError(
            f"Product {product.name!r} uses r and has {states} states, and the rate has {model.dimension}. Quantiles "
            f"allow {MOST_JOINT_STATES} pairs of those. Merge some states, or use a chain with fewer."
        )
    some = policies.take(np.argsort(-policies.horizon)[:: -(-len(policies) // _TRIED)])
    coefficients = sampled(some, forward_curve(model))
    integral = (leaving(coefficients, coefficients.states) * coefficients.mesh.widths).sum(axis=0).max()
    if integral * model.dimension > MOST_STEPS:
        raise InputError(
            f"Product {product.name!r} has intensities that add up to {integral:,.0f} over a policy's term. On "
            f"this chain, quantiles allow {MOST_STEPS / model.dimension:,.0f}. Give the largest a window that closes."
        )
