"""A further curve that goes with a model: a basic curve, a stressed one, or that of a scenario."""

from dataclasses import fields, replace

import numpy as np

from ...engine.errors import InputError
from ...engine.rates import RateModel
from ...engine.rates.building.recipe import Recipe
from ...engine.rates.stressed import on_curve
from ..files.source import InputFile, Notes
from .quotes import CurveOptions
from .reader import CurveReading, read_curve


def as_finished(options: CurveOptions) -> CurveOptions:
    """Without those that build a curve."""
    unset = {each.name: each.default for each in fields(Recipe)}
    return replace(options, quote=None if options.quote == "par" else options.quote, **unset)  # type: ignore[arg-type]


def read_like(model: RateModel, file: InputFile, options: CurveOptions) -> CurveReading:
    """From a file of several countries, by default the model's, with or without the VA as that is."""
    origin = model.origin
    if origin is None or origin.country is None:
        return read_curve(file, options)
    has_va = origin.has_va if options.va is None and options.add_va is None else options.va
    try:
        reading = read_curve(file, replace(options, country=options.country or origin.country, va=has_va))
    except InputError as error:
        reading = read_curve(file, options)
        if reading.country:
            raise error from None
    return reading if reading.country else read_curve(file, options)


def on_other_curve(model: RateModel, reading: CurveReading, role: str, notes: Notes) -> RateModel:
    """The model on that curve. `role` starts the sentences about it."""
    notes.assume(f"{role}: {' '.join(reading.assumed)}")
    for text in reading.warnings:
        notes.warn(f"{role}: {text}")
    last = reading.curve.maturities[-1]
    if last < (model.last_maturity or np.inf):
        notes.warn(f"{role} ends at {last:g} years. Past that, the model's own forward rates go on.")
    return on_curve(model, reading.curve)
