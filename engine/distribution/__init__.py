"""The distribution of a present value: on a grid, by a series, or by simulation."""

from .result import Distribution
from .routes import distribution
from .series import Series
from .simulation.paths import simulate

__all__ = ["Distribution", "Series", "distribution", "simulate"]
