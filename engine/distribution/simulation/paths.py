"""Exact Monte Carlo of whole policies. It shares no solver code with the equations, which is what makes it a check."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...life import Contract
from ...life.contract import policy_of
from ...life.products.policies import Policies
from ...parallel import side_by_side
from ...rates import RateModel
from ..limits import check_jumps, expected_jumps
from .bounds import ThinningBounds
from .lives import Lives, with_sound_bounds
from .rate_path import draw_paths, most_pieces

MAX_PATHS = 100_000_000
_BLOCK_WORK = 40_000  # lives and pieces of paths: a block then takes a moment, and fits the cache


def simulate_lives(
    batches: Sequence[Policies], model: RateModel, paths: int, seed: int, threads: int | None = None
) -> Array:
    """The present value of all these lives together, on each of `paths` common paths of the rate."""
    if not (1 <= paths <= MAX_PATHS and seed >= 0):
        raise InputError(f"Give from 1 to {MAX_PATHS:,} paths, and a seed that is not negative.")
    horizon = max(float(policies.horizon.max()) for policies in batches)
    work = most_pieces(model, horizon)
    for policies in batches:
        jumps = expected_jumps(policies, model)
        check_jumps(policies.product, jumps)
        work += float(policies.count @ (jumps + policies.cells * (1 if policies.product.growth else 0.1)))
    size = max(int(_BLOCK_WORK / work), 1)

    def simulation(thinning: ThinningBounds) -> Array:
        products = [Lives(policies, model, thinning) for policies in batches]

        def block(start: int) -> Array:
            rates = draw_paths(model, horizon, start, min(size, paths - start), seed)
            random = np.random.default_rng([seed, start])
            return np.sum([lives.total(rates, random) for lives in products], axis=0)

        return np.concatenate(side_by_side(block, range(0, paths, size), "Simulating, in blocks", threads))

    return with_sound_bounds(simulation)


def simulate(contract: Contract, paths: int, seed: int = 0, threads: int | None = None) -> Array:
    """Simulate a contract's present value, with exact jump times for the insured and the rate.

    Args:
        contract: The policy and its model.
        paths: How many values to return.
        seed: The same seed gives the same values, on any number of threads.
        threads: By default, one for each core.
    """
    return simulate_lives([policy_of(contract)], contract.model, paths, seed, threads)
