"""From policies to the numbers that the solvers take: their technical reserves, their mesh and their lines."""

from collections.abc import Iterator
from functools import partial

from ..arrays import Array
from ..rates import RateModel
from .products.policies import Policies
from .solver import sampling
from .solver.durations import sample_stays, with_room_for_lines
from .solver.process import Process
from .solver.sampling import Coefficients, Cuts
from .technical import with_reserves


def sampled(
    policies: Policies, model: RateModel, step: float = 1.0, points: Array | None = None, ends: Array | None = None
) -> Coefficients:
    """On cells of at most `step` years, through each lane's `points`, and on to `ends` if those are later."""
    policies, problems = with_reserves(policies)
    cuts = Cuts.of(policies, model, step, ends)
    sample = sample_stays(policies, model, cuts if points is None else cuts.plus(points), step)
    sample.problems |= problems
    return sample


def process_of(policies: Policies, model: RateModel, step: float = 1.0, points: Array | None = None) -> Process:
    """The joint process of the insured and the rate on a mesh, for policies that are known to be valid."""
    return Process.of(sampled(policies, model, step, points))


def chunks(policies: Policies, model: RateModel, cells: int = sampling.CACHED_CELLS) -> Iterator[slice]:
    """Runs of policies, sorted by horizon, that can be solved together."""
    return with_room_for_lines(policies, sampling.chunks(policies, model, cells), partial(sampled, model=model))
