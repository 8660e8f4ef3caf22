"""The parameters of a fit in progress, and what limits them.

A chain with generator M and rates r is the phase-type distribution with T = M - diag(r + rho). Its exit rates are
r + rho (the paper's section 3, the theorem on bond prices).
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .curve import Curve
from .model import RateModel
from .time_dependence import TimeScale

# A fitted clock stays moderate for as long as a policy can run.
BETA_RANGE = {"gompertz": (-0.05, 0.025), "weibull": (0.5, 1.4)}


@dataclass(frozen=True, eq=False)
class Chain:
    """A phase-type distribution. `moves` is p x (p + 1): intensities with a zero diagonal, then the exit rates."""

    initial: Array
    moves: Array
    time_scale: TimeScale | None = None

    @classmethod
    def of(cls, model: RateModel, rho: float) -> "Chain":
        """The chain behind `model`, with its exit rates taken at `rho`."""
        moves = model.generator - np.diag(np.diag(model.generator))
        return cls(model.initial.copy(), np.column_stack([moves, np.maximum(model.rates + rho, 0)]), model.time_scale)

    def model(self, curve: Curve, rho: float) -> RateModel:
        """The rate model, without a shift."""
        moves = self.moves[:, :-1]
        return RateModel(
            self.moves[:, -1] - rho,
            moves - np.diag(moves.sum(axis=1)),
            self.initial / self.initial.sum(),
            time_scale=self.time_scale,
            rho=rho,
            date=curve.date,
            last_maturity=float(curve.maturities[-1]),
        )


@dataclass(frozen=True, eq=False)
class Problem:
    """What is fitted. `ceiling` has the shape of `Chain.moves`, and is zero where the structure allows no move."""

    curve: Curve
    rho: float
    ceiling: Array
    free_exits: bool
    free_initial: bool
