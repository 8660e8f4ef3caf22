"""Curves, the Markov chain of interest rates, and its calibration."""

from .curve import Curve
from .fit import Candidate
from .model import RateModel
from .selection import Calibration, calibrate
from .settings import FitSettings
from .theoretical import g2pp, vasicek
from .time_dependence import Shift, TimeScale

__all__ = [
    "Calibration",
    "Candidate",
    "Curve",
    "FitSettings",
    "RateModel",
    "Shift",
    "TimeScale",
    "calibrate",
    "g2pp",
    "vasicek",
]
