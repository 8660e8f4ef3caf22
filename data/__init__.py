"""Readers of curves, swaptions, bases and models. What is in the modules below is not public."""

from ..engine.errors import InputError
from .bases.reader import Basis, read_basis
from .curves.quotes import CurveOptions
from .curves.reader import CurveReading, read_curve
from .models import read_model, write_model
from .swaptions import read_swaptions

__all__ = [
    "Basis",
    "CurveOptions",
    "CurveReading",
    "InputError",
    "read_basis",
    "read_curve",
    "read_model",
    "read_swaptions",
    "write_model",
]
