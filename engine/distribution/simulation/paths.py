"""Exact Monte Carlo. It shares no solver code with the analytic routes, which is what makes it a check."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...life import Contract
from ...life.contract import policy_of
from ...life.products.policies import Policies
from ...rates import RateModel
from .lives import Prepared, prepare, simulate_block
from .program import assemble
from .rate_path import law_of

MAX_PATHS = 100_000_000
_BLOCK = 2000


def simulate_lives(
    batches: Sequence[Policies], model: RateModel, paths: int, seed: int, threads: int | None = None
) -> Array:
    """The present value of all these lives together, on each of `paths` common paths of the rate."""
    if not (1 <= paths <= MAX_PATHS and seed >= 0):
        raise InputError(f"Give from 1 to {MAX_PATHS:,} paths, and a seed that is not negative.")
    program = assemble(batches)
    law = law_of(model)
    totals = np.empty(paths)

    def block(prepared: Prepared, start: int) -> bool:
        horizon = np.array(prepared.horizons.max())
        jumps = law.leaving.max() * (model.time_scale.elapsed(horizon) if model.time_scale else horizon)
        path = np.empty((int(2 * jumps) + len(law.knots) + 100, 7))
        random = np.random.default_rng([seed, start])
        return simulate_block(program, law, prepared, path, random, totals[start : start + _BLOCK])

    for points, margin in ((5, 1.05), (53, 1.5), (731, 4.0)):  # each is tried if the last bounds were exceeded
        with ThreadPoolExecutor(threads or os.cpu_count()) as pool:
            if all(pool.map(partial(block, prepare(program, law, points, margin)), range(0, paths, _BLOCK))):
                return totals
    raise InputError(
        "An intensity is undefined, or has a spike shorter than a day, so it cannot be simulated. Use a window."
    )


def simulate(contract: Contract, paths: int, seed: int = 0, threads: int | None = None) -> Array:
    """Simulated present values. The same seed gives the same values on any number of threads."""
    return simulate_lives([policy_of(contract)], contract.model, paths, seed, threads)
