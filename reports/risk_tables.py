"""The tables and sentences of a risk run."""

from collections.abc import Iterable

import numpy as np

from ..schemas.results import CrossCheck, RiskResult, RouteQuantiles, Spread
from .calibration import RMS_ERROR
from .tables import Column, Table, amount, level

MEASURE = "The quantiles are under the pricing measure of the fitted chain: they are not real-world probabilities."
_LEVEL = Column("level", "Level", "level")
_PRODUCT = Column("product", "Product", "text")
_DEVIATION = Column("std", "Std. deviation")


def headline(result: RiskResult) -> str:
    """The mean and the standard deviation, in words."""
    mean = amount(result.mean, max(abs(result.mean), result.std))
    interest = amount(result.interest_variance**0.5, result.std)
    insurance = amount(result.insurance_variance**0.5, result.std)
    return f"Risk: mean {mean}, standard deviation {amount(result.std)} (interest {interest}, insurance {insurance})"


def verdict(check: CrossCheck) -> str:
    """The cross-check in words."""
    lives = f"{check.lives:,} {'life' if check.lives == 1 else 'lives'}"
    what = f"the portfolio's {lives}"
    if check.sampled:
        what = f"a sample of {lives}, against the analytic result for that sample"
    failed = [comparison.figure for comparison in check.comparisons if not comparison.passed]
    lead = f"Cross-check FAILED on {', '.join(failed)}. Do not sign these figures." if failed else "Cross-check passed."
    return (
        f"{lead} It simulated {check.paths:,} paths of {what}. "
        f"A correct result fails in about {check.false_alarm_rate:.1%} of runs."
    )


def quantiles_table(result: Spread) -> Table:
    """The headline table."""
    columns = [
        _LEVEL,
        Column("quantile", "Quantile"),
        Column("error", "Numerical error, ±"),
        Column("above_reserve", "Above the reserve"),
        Column("expected_shortfall", "Expected shortfall"),
    ]
    rows = [
        (at, value, result.quantile_errors[at], value - result.mean, result.expected_shortfall[at])
        for at, value in result.quantiles.items()
    ]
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
    ]
    rows = zip(levels, routes.grid, routes.grid_error, routes.simulation, routes.jacobi, routes.hermite, strict=True)
    notes = ["The series are the paper's method, shown for comparison; no other figure rests on them.", *routes.notes]
    return Table("routes", title, columns, list(rows), " ".join(notes))


def largest_policy_table(result: RiskResult) -> Table:
    """The same for the portfolio's largest policy."""
    policy = result.largest_policy
    title = f"One life of the largest policy: {policy.product}, aged {policy.age:.2f}"
    return routes_table(policy, result.quantiles, title)


def _level_columns(result: Spread) -> list[Column]:
    return [Column(f"quantile_{at}", level(at)) for at in result.quantiles]


def product_tables(result: RiskResult) -> list[Table]:
    """Each product by itself: its deviation, its quantiles and its expected shortfall."""
    parts = [*result.products.items(), ("All products", result)]
    columns = [
        _PRODUCT,
        Column("lives", "Lives", "count"),
        Column("reserve", "Reserve"),
        _DEVIATION,
        Column("interest_std", "From interest"),
        Column("insurance_std", "From insurance"),
    ]
    deviations = [
        (name, part.lives, part.mean, part.std, part.interest_variance**0.5, part.insurance_variance**0.5)
        for name, part in parts
    ]
    note = (
        "The squares of the last two columns add up to the variance. Interest risk is shared by all lives, "
        "so it does not diversify."
    )
    by_level = [_PRODUCT, *_level_columns(result)]
    quantiles = [(name, *part.quantiles.values()) for name, part in parts]
    shortfalls = [(name, *part.expected_shortfall.values()) for name, part in parts]
    return [
        Table("products", "Risk by product", columns, deviations, note),
        Table("product_quantiles", "Quantiles by product", by_level, quantiles),
        Table("product_shortfalls", "Expected shortfall by product", by_level, shortfalls),
    ]


def cross_check_table(check: CrossCheck) -> Table:
    """A row for each figure that was compared."""
    columns = [
        Column("figure", "Figure", "text"),
        Column("analytic", "Analytic"),
        Column("simulated", "Simulated"),
        Column("low", "Low"),
        Column("high", "High"),
        Column("verdict", "Verdict", "text"),
    ]
    rows = []
    for comparison in check.comparisons:
        figure = comparison.figure
        values = [comparison.analytic, comparison.simulated, comparison.low, comparison.high]
        if figure == "variance":
            figure = "standard deviation"
            values = np.sqrt(np.maximum(values, 0)).tolist()
        rows.append((figure, *values, "agrees" if comparison.passed else "FAILS"))
    note = "A figure agrees if its analytic value lies from low to high."
    return Table("cross_check", "Analytic against simulated", columns, rows, note)


def model_spread_table(result: RiskResult) -> Table:
    """A row for each acceptable fit."""
    columns = [Column("model", "Model", "text"), RMS_ERROR, _DEVIATION, *_level_columns(result)]
    rows = []
    for fit in result.candidates:
        name = f"{fit.dimension} states, selected" if fit.selected else f"{fit.dimension} states"
        rows.append((name, fit.rms_bp, fit.std, *fit.quantiles.values()))
    return Table("model_spread", "The same portfolio on each acceptable fit of the curve", columns, rows)
