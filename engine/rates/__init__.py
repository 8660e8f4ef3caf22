"""Curves, the Markov chain of interest rates, and its calibration."""

from .anchoring import History
from .curve import Curve
from .fit import Candidate
from .model import RateModel
from .selection import Calibration, calibrate
from .settings import FitSettings
from .swaptions import Swaptions
from .theoretical import g2pp, vasicek
from .time_dependence import Periods, Shift, TimeScale

__all__ = [
    "Calibration",
    "Candidate",
    "Curve",
    "FitSettings",
    "History",
    "Periods",
    "RateModel",
    "Shift",
    "Swaptions",
    "TimeScale",
    "calibrate",
    "g2pp",
    "vasicek",
]
