"""The tables and sentences of a risk run."""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from ..schemas.risk import CrossCheck, RiskResult, RouteQuantiles, Spread
from .calibration import RMS_ERROR
from .tables import Column, Table, Uncertain, amount, amount_decimals, level, plus_minus, roughly

MEASURE = (
    "These are quantiles of a run-off to the end of the contracts, under the chain's pricing measure. "
    "They are not real-world probabilities, nor a one-year capital requirement; for that, see `one-year`."
)
NO_LONGEVITY = "Mortality is taken as known, which understates the risk of annuities. See [longevity] in the basis."
_ROUNDED = "Each figure is rounded to what its numerical error allows."
_LEVEL = Column("level", "Level", "level")
_PRODUCT = Column("product", "Product", "text")
_DEVIATION = Column("std", "Std. deviation")


def _with_errors(figures: Mapping[float, float], errors: Mapping[float, float]) -> list[Uncertain]:
    return [Uncertain(value, errors.get(at, 0.0)) for at, value in figures.items()]


def deviation(result: Spread) -> str:
    """The standard deviation, with its error if it has one."""
    decimals = amount_decimals(result.std)
    error = f" ± {plus_minus(result.std_error).shown(decimals)}" if result.std_error else ""
    return Uncertain(result.std, result.std_error).shown(decimals) + error


def headline(result: RiskResult) -> str:
    """The mean and the standard deviation, in words."""
    mean = amount(result.mean, max(abs(result.mean), result.std))
    interest = Uncertain(result.interest_variance**0.5, result.std_error).shown(amount_decimals(result.std))
    insurance = amount(result.insurance_variance**0.5, result.std)
    of_walk = Uncertain(result.longevity_variance**0.5, result.std_error).shown(amount_decimals(result.std))
    longevity = f"longevity {of_walk}, " if result.has_longevity else ""
    parts = f"interest {interest}, {longevity}insurance {insurance}"
    return f"Risk: mean {mean}, standard deviation {deviation(result)} ({parts})"


def scope(result: RiskResult) -> list[str]:
    """What the figures take in and leave out."""
    sentences = [] if result.has_longevity else [NO_LONGEVITY]
    if result.unhedged is None:
        return [" ".join([*sentences, "No assets are included."])]
    top = max(result.quantiles)
    margin = Uncertain(result.unhedged.quantiles[top] - result.unhedged.mean, result.unhedged.quantile_errors[top])
    sentences.append(
        f"The figures are net of assets worth {amount(result.assets or 0)}. Without those, the standard deviation is "
        f"{deviation(result.unhedged)}, and the {level(top)} quantile is "
        f"{margin.shown(amount_decimals(margin))} above the mean."
    )
    return [" ".join(sentences)]


def _power(check: CrossCheck) -> str:
    if not check.detects_spread > 0:
        return ""
    mean = plus_minus(check.detects_mean).shown(amount_decimals(check.detects_mean))
    spread = plus_minus(100 * check.detects_spread).shown(1)
    return (
        f"Nine times in ten it would detect a mean that is off by {mean}, or a standard deviation off by {spread} %. "
    )


def verdict(check: CrossCheck, simulated: str = "") -> str:
    """Whether the cross-check passed, what it simulated, and what it would have found."""
    lives = f"{check.lives:,} {'life' if check.lives == 1 else 'lives'}"
    what = f"{check.paths:,} paths of the portfolio's {lives}"
    if check.sampled:
        what = f"weighted samples of {lives} on {check.paths:,} of the paths behind these quantiles"
    failed = [comparison.figure for comparison in check.comparisons if not comparison.passed]
    lead = f"Cross-check FAILED on {', '.join(failed)}. Do not sign these figures." if failed else "Cross-check passed."
    false_alarms = f"A correct result fails in at most {check.false_alarm_rate:.1%} of runs."
    return f"{lead} It simulated {simulated or what}. {_power(check)}{false_alarms}"


def quantiles_table(result: Spread) -> Table:
    """The quantiles and the expected shortfalls, each with its error."""
    columns = [
        _LEVEL,
        Column("quantile", "Quantile"),
        Column("error", "Numerical error, ±"),
        Column("above_reserve", "Above the mean"),
        Column("expected_shortfall", "Expected shortfall"),
        Column("shortfall_error", "Its error, ±"),
    ]
    rows = []
    for at, value in result.quantiles.items():
        error = result.quantile_errors[at]
        shortfall_error = result.expected_shortfall_errors.get(at, 0.0)
        shortfall = Uncertain(result.expected_shortfall[at], shortfall_error)
        margin = Uncertain(value - result.mean, error)
        rows.append((at, Uncertain(value, error), plus_minus(error), margin, shortfall, plus_minus(shortfall_error)))
    note = f"A higher present value is worse for the insurer. {MEASURE}"
    return Table("quantiles", "Quantiles of the present value", columns, rows, note)


def routes_table(routes: RouteQuantiles, levels: Iterable[float], title: str = "") -> Table:
    """One life's quantiles by each route."""
    columns = [
        _LEVEL,
        Column("grid", "Grid"),
        Column("grid_error", "Its error, ±"),
        Column("simulation", "Simulation"),
        Column("jacobi", "Jacobi series"),
        Column("hermite", "Hermite series"),
        Column("simulation_error", "Simulation's error, ±"),
    ]
    grid = map(Uncertain, routes.grid, routes.grid_error)
    errors = routes.simulation_error or [0.0] * len(routes.grid)
    simulation = map(Uncertain, routes.simulation, errors)
    figures = (
        grid,
        map(plus_minus, routes.grid_error),
        simulation,
        routes.jacobi,
        routes.hermite,
        map(plus_minus, errors),
    )
    rows = zip(levels, *figures, strict=True)
    notes = ["The series are the paper's method, shown for comparison; no other figure rests on them.", *routes.notes]
    return Table("routes", title, columns, list(rows), " ".join(notes))


def largest_policy_table(result: RiskResult) -> Table:
    """Each route's quantiles for one life of the portfolio's largest policy."""
    policy = result.largest_policy
    title = f"One life of the largest policy: {policy.product}, aged {policy.age:.2f}"
    return routes_table(policy, result.quantiles, title)


def _level_columns(result: Spread) -> list[Column]:
    return [Column(f"quantile_{at}", level(at)) for at in result.quantiles]


def product_tables(result: RiskResult) -> list[Table]:
    """Each product by itself: its deviation, its quantiles and its expected shortfall."""
    parts = [*result.products.items(), ("All products", result.unhedged or result)]
    parts += [("Net of the assets", result)] if result.unhedged else []
    columns = [
        _PRODUCT,
        Column("lives", "Lives", "count"),
        Column("reserve", "Mean" if result.has_longevity else "Reserve"),
        _DEVIATION,
        Column("interest_std", "From interest"),
        Column("insurance_std", "From insurance"),
        *[Column("longevity_std", "From longevity")] * result.has_longevity,
    ]
    deviations = [
        (
            name,
            part.lives,
            part.mean,
            Uncertain(part.std, part.std_error),
            Uncertain(part.interest_variance**0.5, part.std_error),
            part.insurance_variance**0.5,
            *[Uncertain(part.longevity_variance**0.5, part.std_error)] * result.has_longevity,
        )
        for name, part in parts
    ]
    note = (
        "The squares of the sources add up to the variance. Only insurance risk diversifies: the others are shared by "
        "all lives."
    )
    if result.has_longevity:
        note += " Random longevity moves the mean a little off the reserve."
    by_level = [_PRODUCT, *_level_columns(result)]
    quantiles = [(name, *_with_errors(part.quantiles, part.quantile_errors)) for name, part in parts]
    shortfalls = [
        (name, *_with_errors(part.expected_shortfall, part.expected_shortfall_errors)) for name, part in parts
    ]
    return [
        Table("products", "Risk by product", columns, deviations, note),
        Table("product_quantiles", "Quantiles by product", by_level, quantiles, _ROUNDED),
        Table("product_shortfalls", "Expected shortfall by product", by_level, shortfalls, _ROUNDED),
    ]


def cross_check_table(check: CrossCheck) -> Table:
    """A row for each figure that was compared."""
    columns = [
        Column("figure", "Figure", "text"),
        Column("analytic", "Reported"),
        Column("simulated", "Simulated"),
        Column("low", "Low"),
        Column("high", "High"),
        Column("verdict", "Verdict", "text"),
    ]
    rows = []
    for comparison in check.comparisons:
        figure = comparison.figure
        values = [comparison.analytic, comparison.simulated, comparison.low, comparison.high]
        if figure.startswith(("variance", "scenario variance")):
            figure = figure.replace("variance", "standard deviation", 1)
            values = np.sqrt(np.maximum(values, 0)).tolist()
        # Enough digits to see where in its interval a figure lies.
        digits = 0.0 if math.isnan(comparison.simulated) else (values[-1] - values[-2]) / 10
        rows.append(
            (figure, *(Uncertain(value, digits) for value in values), "agrees" if comparison.passed else "FAILS")
        )
    note = (
        "A figure agrees if its reported value lies from low to high. The scenarios' own mean and deviation are "
        "compared with those of the equations, and the outer quantiles with what the policies can pay."
    )
    return Table("cross_check", "Reported against simulated", columns, rows, note)


def model_spread_table(result: RiskResult) -> Table:
    """A row for each acceptable fit."""
    columns = [Column("model", "Model", "text"), RMS_ERROR, _DEVIATION, *_level_columns(result)]
    rows = []
    for fit in result.candidates:
        name = f"{fit.dimension} states, selected" if fit.selected else f"{fit.dimension} states"
        rows.append((name, fit.rms_bp, roughly(fit.std), *_with_errors(fit.quantiles, fit.quantile_errors)))
    return Table("model_spread", "The same portfolio on each acceptable fit of the curve", columns, rows)
