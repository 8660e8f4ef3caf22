"""The figures of `one-year`, from the portfolio's books."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ..data import Basis, CurveOptions
from ..data.curves.history import load_history
from ..data.files.source import InputFile, Notes
from ..data.rules import BUNDLED, read_rules
from ..engine.assets import Assets
from ..engine.distribution.books.book import Book, has_walk
from ..engine.distribution.one_year.loss import DEFAULT_PATHS, Loss, Year
from ..engine.distribution.one_year.outcomes import LEAST_VOLATILITY, Outcomes, Stress, yearly_deviation
from ..engine.distribution.one_year.past import changes_in, past_years
from ..engine.errors import InputError
from ..engine.life.scenario import Changes, Scenario
from ..engine.rates import History, RateModel
from ..reports.one_year import OneYearReport, year_verdict
from ..reports.valuation import ValuationReport
from ..schemas.one_year import LossFigures, LossPart, OneYearResult, PastLoss, PastLosses, StandardFormula
from ..schemas.results import by_level
from ..schemas.valuation import PolicyCounts
from .contract import unresolved_flags
from .key_rates import changes_on
from .measures import check_some, histogram_of, verdict_of
from .settings import OneYearSettings, SolvencySettings
from .solvency_basis import DOWN, UP, solvency_basis
from .valuer import Valuer

_LONGEVITY = "longevity"
_HIGH_RATE = 0.06  # the 10-year rate. Above it, Polish, Czech and Hungarian rates left the 99 % range in 9 % of years.
_MOST_OUTSIDE = 0.06  # of overlapping years: a correct model has more outside its 99 % in one history of twenty


class Beside(NamedTuple):
    """The standard formula's stresses under its `rules`, or `why_not`. The valuation takes the `scenarios`."""

    rules: str
    scenarios: list[Scenario]
    interest: list[Scenario]
    why_not: str = ""


def standard_formula(basis: Basis, model: RateModel, settings: OneYearSettings) -> Beside:
    """On the bundled parameters."""
    try:
        grounds = solvency_basis(basis, model, read_rules(BUNDLED), {}, SolvencySettings(date=settings.date))
    except InputError as error:
        return Beside("", [], [], f"The standard formula's figures are left out, since `solvency` would say: {error}")
    lower = Scenario(_LONGEVITY, model, Changes({"mortality": 1 - grounds.rules.sizes.longevity}))
    return Beside(grounds.rules.name, [lower], grounds.scenarios)


def history_in(file: InputFile, model: RateModel, settings: OneYearSettings, notes: Notes) -> History:
    """The curves of the model's country, up to the valuation date."""
    options = CurveOptions(country=model.origin.country if model.origin else None)
    history = load_history(file, options, False, settings.date or model.date, notes)
    if not changes_in(history):
        raise InputError(
            f"{file.name} has no two curves a year apart, up to the valuation date. Give a longer history."
        )
    return history


def _figures(loss: Loss, levels: Sequence[float]) -> LossFigures:
    law = loss.law
    return LossFigures(
        mean=law.mean,
        std=law.std,
        std_error=loss.std_error,
        quantiles=by_level(law.quantile, levels),
        quantile_errors=by_level(law.error, levels),
        expected_shortfall=by_level(law.expected_shortfall, levels),
        expected_shortfall_errors=by_level(law.shortfall_error, levels),
        unresolved=[level for level in levels if not law.is_resolved(level)],
    )


def _under_the_standard_formula(
    beside: Beside, valuation: ValuationReport, books: Sequence[Book], valuer: Valuer
) -> StandardFormula | None:
    if not beside.scenarios:
        return None
    losses = {each.name: each.change for each in valuation.result.scenarios}
    model = valuer.model
    for each in beside.interest:
        changes = (
            changes_on([each.model], book.policies, model, valuer.settings.exact, book.timeline) for book in books
        )
        gain = valuer.assets.value(each.model) - valuer.assets.value(model) if valuer.assets else 0.0
        losses[each.name] = sum(change.item() for change in changes) - gain
    return StandardFormula(
        rules=beside.rules, interest_up=losses.get(UP), interest_down=losses.get(DOWN), longevity=losses[_LONGEVITY]
    )


def _past(
    history: History, year: Year, loss: Loss, books: Sequence[Book], assets: Assets | None, model: RateModel
) -> PastLosses:
    years = past_years(history, year, books, assets, model)
    low, high = loss.law.quantile(0.005), loss.law.quantile(0.995)
    return PastLosses(
        outside=sum(not low <= each.hedged <= high for each in years),
        worst=max(each.hedged for each in years),
        years=[
            PastLoss(date=each.date, change=each.change, loss=each.hedged, unhedged=each.unhedged) for each in years
        ],
    )


def _notes(outcomes: Outcomes, model: RateModel, result: OneYearResult) -> Notes:
    notes = Notes()
    volatility = f"{1e4 * result.volatility:.0f} bp a year in the 10-year rate"
    if outcomes.coarse is not model and model.anchor:
        notes.assume(
            f"The history's volatility is below the floor of {1e4 * LEAST_VOLATILITY:.0f} bp, so the floor is used."
        )
    elif outcomes.coarse is not model:
        notes.warn(
            f"The model's chain is not anchored, so the year has a typical volatility: {volatility}. To use your own, "
            "calibrate with --swaptions, --volatility-from or --volatility."
        )
    elif model.dimension == 1:
        notes.warn("The model has one state, so the level of interest cannot move. Give a calibrated one with --model.")
    if model.last_maturity and not (result.extrapolated_again or outcomes.stress.is_plain):
        notes.warn(
            "It is not known how the model's curve was extrapolated, so its long rates move with the chain. That can "
            "halve a hedged book's risk. Calibrate to EIOPA's whole workbook, or with --extrapolate."
        )
    if (
        model.last_maturity
        and model.yields(10) > _HIGH_RATE
        and not (model.anchor and model.anchor.source == "swaptions")
    ):
        notes.warn("Rates are high, and have then moved more than this volatility allows. Calibrate with --swaptions.")
    past = result.history
    if past and past.outside > _MOST_OUTSIDE * len(past.years):
        notes.warn(
            f"In {past.outside} of {len(past.years)} past years, the curve alone gave a result outside the model's "
            "central 99 %. Raise --rate-stress or --twist."
        )
    return notes


def one_year_report(
    valuation: ValuationReport, books: Sequence[Book], valuer: Valuer, beside: Beside, history: History | None
) -> OneYearReport:
    """From a valuation that had the scenarios of `beside`."""
    check_some(books)
    settings = valuer.settings
    assert isinstance(settings, OneYearSettings)
    model = valuer.model
    levels = settings.quantiles
    top = max(levels)
    year = Year(books, valuer.assets, model, Stress(settings.twist, settings.rate_stress), settings.seed)
    paths = settings.paths or DEFAULT_PATHS
    hedged, unhedged = year.losses(settings.rate_stress, paths)
    unstressed = (hedged, unhedged) if settings.rate_stress == 1 else year.losses(1.0, paths)
    check = verdict_of(year.cross_check(hedged, sum(book.lives for book in books)))
    result = OneYearResult(
        **{name: getattr(valuation.result, name) for name in PolicyCounts.model_fields},
        **dict(_figures(hedged, levels)),
        best_estimate=valuation.result.total_reserve,
        from_longevity=year.from_longevity,
        assets=(valuation.result.assets or 0.0) if year.outcomes.coarse is model else year.assets,
        twist=settings.twist,
        rate_stress=settings.rate_stress,
        volatility=yearly_deviation(year.outcomes),
        extrapolated_again=year.outcomes.construction is not None,
        has_longevity=has_walk(books),
        scenarios=hedged.law.draws,
        parts={
            name: LossPart(std=law.std, above_mean=law.quantile(top) - law.mean) for name, law in hedged.parts.items()
        },
        unhedged=_figures(unhedged, levels),
        unstressed=_figures(unstressed[0], levels),
        unhedged_unstressed=_figures(unstressed[1], levels),
        cross_check=check,
        standard_formula=_under_the_standard_formula(beside, valuation, books, valuer),
        history=_past(history, year, hedged, books, valuer.assets, model) if history else None,
    )
    notes = _notes(year.outcomes, model, result)
    provenance = valuation.provenance.noting([*notes.assumed, *filter(None, [beside.why_not])], notes.warnings)
    flags = [
        *[year_verdict(check)] * (not check.passed),
        *unresolved_flags(hedged.law, levels, "more --paths"),
        *provenance.flags,
    ]
    valuation = replace(valuation, provenance=replace(provenance, flags=flags))
    return OneYearReport(result, histogram_of(hedged.law, None), valuation, settings.seed)
