"""What the solvency figures rest on besides the policies: the rules, and the basic and the stressed curves."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, replace

from ..data import Basis, CurveOptions, CurveReading
from ..data.curves.other import as_finished, on_other_curve, read_like
from ..data.files.source import InputFile, Notes
from ..engine.errors import InputError, suggest
from ..engine.life.scenario import Scenario
from ..engine.life.stress.standard_formula import Rules
from ..engine.rates import Curve, RateModel
from ..engine.rates.stressed import on_curve
from .settings import SolvencySettings

CURVE_ROLES = ("basic_curve", "curve_up", "curve_down")
GivenCurves = Mapping[str, InputFile | Curve]
UP = "interest up"
DOWN = "interest down"
_COMPARED_MATURITIES = range(1, 21)  # the liquid years, where every stress is clear
_NAMES = {
    "basic_curve": "The basic curve",
    "curve_up": "The curve stressed up",
    "curve_down": "The curve stressed down",
}


@dataclass(frozen=True, eq=False)
class SolvencyBasis:
    """`basic` is the model without the VA. `scenarios` are the two interest stresses, unless they cannot be had.

    `counted_premiums` are those on which today's operational risk rests, if they were given.
    """

    rules: Rules
    every_set: list[Rules]
    model: RateModel
    basic: RateModel
    scenarios: list[Scenario]
    notes: Notes
    flags: list[str]
    counted_premiums: float | None

    @property
    def has_va(self) -> bool:
        return self.basic is not self.model


def _chosen(every_set: list[Rules], name: str | None, date: datetime.date | None, notes: Notes) -> Rules:
    by_name = {rules.name: rules for rules in every_set}
    in_force = [rules for rules in every_set if date and rules.in_force_from <= date][-1:] or every_set[:1]
    if name is None:
        if date is None:
            notes.warn(f"There is no valuation date, so the rules of {in_force[0].name} are used; see --rules.")
        else:
            notes.assume(f"The rules of {in_force[0].name} are used, by the valuation date; see --rules.")
        return in_force[0]
    if name not in by_name:
        raise InputError(f"--rules: there are none of {name!r}. {suggest(name, by_name)}")
    if date and by_name[name] is not in_force[0]:
        notes.warn(f"The rules of {name} are used as asked, though those of {in_force[0].name} apply on {date}.")
    return by_name[name]


def _read_basic(model: RateModel, file: InputFile, options: CurveOptions) -> CurveReading:
    options = replace(options, va=None, add_va=None)
    reading = read_like(model, file, options)
    has_both = reading.curve.origin and reading.curve.origin.basic
    return read_like(model, file, replace(options, va=False)) if has_both else reading


def _on_given(model: RateModel, role: str, given: GivenCurves, options: CurveOptions, notes: Notes) -> RateModel:
    """Only the basic curve may still have to be built."""
    source = given[role]
    if isinstance(source, Curve):
        reading = CurveReading(source, ("It was given as prices.",), ())
    elif role == "basic_curve":
        reading = _read_basic(model, source, options)
    else:
        reading = read_like(model, source, as_finished(options))
    curve = reading.curve
    if role == "basic_curve" and curve.origin and curve.origin.has_va:
        raise InputError("--basic-curve: that curve says that it has the VA. Give the one without.")
    if curve.date and model.date and curve.date != model.date:
        notes.warn(f"{_NAMES[role]} is of {curve.date}, and the model's curve of {model.date}.")
    return on_other_curve(model, reading, _NAMES[role], notes)


def _basic(model: RateModel, given: GivenCurves, options: CurveOptions, notes: Notes) -> RateModel:
    origin = model.origin
    if "basic_curve" in given:
        return _on_given(model, "basic_curve", given, options, notes)
    if origin and origin.basic:
        notes.assume("The curve has the VA. Its basic curve, which has not, comes from the same file.")
        return on_curve(model, origin.basic)
    if origin and origin.has_va:
        raise InputError(
            "The model's curve has the volatility adjustment (VA), and the interest stresses and the risk margin need "
            "the curve without it. Give that with --basic-curve, or calibrate to EIOPA's whole workbook."
        )
    if model.last_maturity and (origin is None or origin.has_va is None):
        notes.warn(
            "The model's curve does not say whether it has the volatility adjustment (VA), and is taken to have none. "
            "If it has, as the Danish FSA's now does, give the curve without it with --basic-curve."
        )
    return model


def _check_directions(model: RateModel, up: RateModel, down: RateModel, notes: Notes) -> None:
    own, higher, lower = (each.yields(_COMPARED_MATURITIES).mean() for each in (model, up, down))
    if higher < lower:
        raise InputError("The rates of --curve-up lie below those of --curve-down. Swap the two files.")
    if not lower <= own <= higher:
        notes.warn("The model's rates do not lie between those of --curve-down and --curve-up. Check the two files.")


def _scenarios(
    model: RateModel, basic: RateModel, rules: Rules, given: GivenCurves, options: CurveOptions, notes: Notes
) -> list[Scenario]:
    if ("curve_up" in given) != ("curve_down" in given):
        raise InputError("Give both --curve-up and --curve-down, or neither.")
    if "curve_up" in given:
        roles = {UP: "curve_up", DOWN: "curve_down"}
        own = [Scenario(name, _on_given(model, role, given, options, notes)) for name, role in roles.items()]
        _check_directions(model, own[0].model, own[1].model, notes)
        return own
    up = rules.up.applied(model, basic)
    down = rules.down.applied(model, basic)
    if up is None or down is None:
        return []
    extrapolation = basic.origin.extrapolation if basic.origin else None
    if rules.up.addends and extrapolation and extrapolation.method != "smoothing-point":
        notes.warn(
            f"The stressed curves are extrapolated by Smith-Wilson, as the model's is. The rules of {rules.name} go "
            "with --extrapolate smoothing-point."
        )
    if rules.up.addends and extrapolation and extrapolation.llfr_gap is not None:
        notes.warn(
            "A published curve hides the long quotes, so the stress of the last liquid forward rate is taken from the "
            "published rates. The stressed long rates can be some basis points off. For the regulator's own, give "
            "--curve-up and --curve-down."
        )
    return [Scenario(UP, up), Scenario(DOWN, down)]


def solvency_basis(
    basis: Basis, model: RateModel, every_set: list[Rules], given: GivenCurves, settings: SolvencySettings
) -> SolvencyBasis:
    """Check the inputs, choose the rules, and make the curves."""
    moves = (each for product in basis.products.values() for each in product.transitions if not each.charge)
    if not any(each.risk for each in moves):
        raise InputError(
            "No transition of the basis has a risk, so nothing could be stressed. Add to each one "
            'risk = "mortality", "disability", "recovery" or "lapse".'
        )
    if not given and settings.curve != CurveOptions():
        raise InputError("The options for reading a curve go with --basic-curve, --curve-up or --curve-down.")
    if "basic_curve" not in given and settings.curve != as_finished(settings.curve):
        raise InputError("The options for building a curve go with --basic-curve. Stressed curves must be finished.")
    notes = Notes()
    rules = _chosen(every_set, settings.rules, settings.date or model.date, notes)
    basic = _basic(model, given, settings.curve, notes)
    scenarios = _scenarios(model, basic, rules, given, settings.curve, notes)
    flags = []
    if not scenarios:
        flags.append(
            f"The interest stresses are left out. Those of {rules.name} need the market's quotes, which a finished "
            "curve hides. Calibrate with --extrapolate smoothing-point and --llfr-weights, or give your own stressed "
            "curves with --curve-up and --curve-down."
        )
    premiums = None
    if settings.earned_premiums is not None:
        premiums = rules.operational.counted_premiums(settings.earned_premiums, settings.earlier_premiums)
        if settings.earlier_premiums is None:
            notes.assume("Operational risk takes no growth in the premiums; see --earlier-premiums.")
    elif settings.earlier_premiums is not None:
        notes.warn("--earlier-premiums has no effect without --earned-premiums.")
    return SolvencyBasis(rules, every_set, model, basic, scenarios, notes, flags, premiums)
