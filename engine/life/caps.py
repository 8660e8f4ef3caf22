"""Which policies come near a cap on their account, where the equations' straight line may not hold on every path."""

import numpy as np

from ..arrays import Array
from ..rates import RateModel
from .products.policies import Policies
from .products.policy_model import Cap, policy_model
from .solver.breaks import evaluator
from .solver.mesh import Mesh


def reaches(policies: Policies, cap: Cap) -> Array:
    """Whether each policy can come into the cap's state."""
    product = policies.product
    return np.array([cap.state in product.reachable([state]) for state in range(len(product.states))])[policies.state]


def near_caps(policies: Policies, model: RateModel) -> Array:
    """For policies with their technical reserves: whether a cap's side changes in time, or with the bonus."""
    found = np.zeros(len(policies), bool)
    caps = policy_model(policies.product).caps
    if not caps or policies.reserves is None:
        return found
    times = Mesh(policies.reserves.ends[policies.reserves.rows].T).times
    evaluate = evaluator(policies, model, times)
    for cap in caps:
        is_open = np.ones(times.shape, bool)
        for opens, closes in (policies.window(window.in_time) for window in cap.windows):
            is_open &= (opens < times) & (times < closes)
        sides = np.concatenate(
            [np.where(is_open, evaluate(side), 0.0).reshape(-1, len(policies)) for side in cap.sides]
        )
        found |= reaches(policies, cap) & (sides > 0).any(axis=0) & (sides < 0).any(axis=0)
    return found
