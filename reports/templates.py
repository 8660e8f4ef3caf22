"""The supervisor's templates, with EIOPA's codes. Only the cells that follow from the reserve are filled."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from ..engine.life.stress.standard_formula import LIFE_RISKS
from ..schemas.solvency import Capital, LineOfBusiness, SolvencyResult
from .tables import Column, Table

_ROWS = [Column("row", "Row", "text"), Column("item", "Item", "text")]
_NAMES = {"with profit": "With profit", "other life": "Other life", "health": "Health"}
_FLOWS = ("Guaranteed benefits", "Discretionary benefits", "Expenses and tax", "Premiums")
_FLOW_CODES = {
    "with profit": ("C0011", "C0015", "C0020", "C0030"),
    "other life": ("C0091", "C0095", "C0100", "C0110"),
    "health": ("C0211", "C0215", "C0220", "C0230"),
}
_BANDS = [(year, year) for year in range(1, 31)] + [(31, 40), (41, 50), (51, None)]
_LAPSE_ROWS = [
    ("R0400", "Lapse", "lapse"),
    ("R0410", "Increase in lapse rates", "lapse_up"),
    ("R0420", "Decrease in lapse rates", "lapse_down"),
    ("R0430", "Mass lapse", "lapse_mass"),
]
_STRESS_ROWS = [
    ("R0100", "Mortality", "mortality"),
    ("R0200", "Longevity", "longevity"),
    ("R0300", "Disability-morbidity", "disability"),
    *_LAPSE_ROWS,
    ("R0500", "Expense", "expense"),
    ("R0600", "Revision", "revision"),
]


def _column(code: str, name: str) -> Column:
    return Column(code, f"{code} {name}")


def _flows(payments: pd.DataFrame, line: LineOfBusiness, figure: str) -> pd.DataFrame:
    """A figure of the line's payments, with a column for each of `_FLOWS`, all written positive."""
    own = payments[payments["product"].isin(line.products)]
    is_benefit = own["kind"] == "benefit"
    selections = (
        is_benefit & (own["part"] == "guaranteed"),
        is_benefit & (own["part"] == "discretionary"),
        own["kind"].isin(["expense", "tax"]),
        -1 * (own["kind"] == "premium"),
    )
    columns = {name: own[figure] * selection for name, selection in zip(_FLOWS, selections, strict=True)}
    return pd.DataFrame(columns).groupby(own["year"]).sum()


def _provisions(result: SolvencyResult, payments: pd.DataFrame) -> Table:
    def value_of(flow: str) -> Callable[[LineOfBusiness], float]:
        return lambda line: _flows(payments, line, "present_value")[flow].sum()

    figures: list[tuple[str, str, Callable[[LineOfBusiness], float]]] = [
        ("R0030", "Gross best estimate", lambda line: line.best_estimate),
        ("R0100", "Risk margin", lambda line: line.risk_margin),
        ("R0200", "Technical provisions, total", lambda line: line.best_estimate + line.risk_margin),
        ("R0220", "Best estimate of products with a surrender option", lambda line: line.with_surrender_option),
        ("R0240", "Future guaranteed benefits", value_of(_FLOWS[0])),
        ("R0250", "Future discretionary benefits", value_of(_FLOWS[1])),
        ("R0260", "Future expenses and other cash out-flows", value_of(_FLOWS[2])),
        ("R0270", "Future premiums", value_of(_FLOWS[3])),
        ("R0300", "Surrender value", lambda line: line.surrender_value),
        ("R0330", "Best estimate subject to the VA", lambda line: line.best_estimate * bool(result.has_va)),
        ("R0340", "Technical provisions without the VA", lambda line: line.best_estimate_without_va + line.risk_margin),
    ]
    rows = []
    for code, name, figure in figures:
        profit, other, health = (figure(result.lines[line]) if line in result.lines else 0.0 for line in _NAMES)
        splits: list[tuple[float | None, float | None]] = [(None, None)] * 2
        if code == "R0030":
            having = [result.lines[line].with_options_or_guarantees if line in result.lines else 0.0 for line in _NAMES]
            splits = [(other - having[1], having[1]), (health - having[2], having[2])]
        rows.append((code, name, profit, other, *splits[0], profit + other, health, *splits[1], health))
    columns = [
        _column("C0020", "With profit"),
        _column("C0060", "Other life"),
        _column("C0070", "without options or guarantees"),
        _column("C0080", "with options or guarantees"),
        _column("C0150", "Total life"),
        _column("C0160", "Health"),
        _column("C0170", "without options or guarantees"),
        _column("C0180", "with options or guarantees"),
        _column("C0210", "Total health"),
    ]
    note = (
        "Present values, discounted after tax. Reinsurance, transitional measures, unit-linked business and the "
        "template's other rows are yours to fill."
    )
    return Table("S.12.01", "Life and health SLT technical provisions", [*_ROWS, *columns], rows, note)


def _cash_flows(result: SolvencyResult, payments: pd.DataFrame) -> Table:
    columns = [
        _column(code, f"{_NAMES[line]}: {flow.lower()}")
        for line, codes in _FLOW_CODES.items()
        for code, flow in zip(codes, _FLOWS, strict=True)
    ]
    yearly = {name: _flows(payments, line, "amount") for name, line in result.lines.items()}
    rows = []
    for number, (first, last) in enumerate(_BANDS, 1):
        years = str(first) if first == last else f"{first}-{last}" if last else f"{first} and after"
        sums = [yearly[line].loc[first:last].sum() if line in yearly else np.zeros(4) for line in _FLOW_CODES]
        rows.append((f"R{10 * number:04}", years, *np.concatenate(sums)))
    note = (
        "Expected, and not discounted. Other in-flows, reinsurance and the other lines of business are yours to fill."
    )
    return Table(
        "S.13.01",
        "Projection of future gross cash flows",
        [_ROWS[0], Column("year", "Year", "text"), *columns],
        rows,
        note,
    )


def _module(
    key: str,
    title: str,
    gross: Mapping[str, float],
    net: Mapping[str, float],
    hit: Mapping[str, float],
    totals: tuple[float, float],
) -> Table:
    is_life = "catastrophe" in gross
    stresses = [*_STRESS_ROWS, ("R0700", "Catastrophe", "catastrophe")] if is_life else list(_STRESS_ROWS)
    if not is_life:
        stresses.insert(3, ("R0340", "Income protection", "disability"))
    rows: list[tuple[object, ...]] = []
    for code, name, stress in stresses:
        if stress in hit:
            rows.append(
                (
                    code,
                    name,
                    hit[stress],
                    hit[stress] + net[stress],
                    net[stress],
                    hit[stress] + gross[stress],
                    gross[stress],
                )
            )
        else:
            rows.append((code, name, None, None, net[stress], None, gross[stress]))
    savings = [
        total - sum(each.get(risk, 0.0) for risk in LIFE_RISKS)
        for total, each in zip(totals, (gross, net), strict=True)
    ]
    codes = ("R0800", "R0900") if is_life else ("R0700", "R0800")
    for code, name, (of_gross, of_net) in zip(codes, ("Diversification", "Total"), (savings, totals), strict=True):
        rows.append((code, name, None, None, of_net, None, of_gross))
    columns = [
        _column("C0030", "Liabilities before the shock"),
        _column("C0050", "Liabilities after it, net"),
        _column("C0060", "Net capital"),
        _column("C0070", "Liabilities after it, gross"),
        _column("C0080", "Gross capital"),
    ]
    note = (
        "The liabilities are those of the policies that the stress counts for. Assets and simplifications are yours "
        "to fill."
    )
    return Table(key, title, [*_ROWS, *columns], rows, note)


def templates(result: SolvencyResult, payments: pd.DataFrame) -> list[Table]:
    """S.12.01, S.13.01, S.26.03 and S.26.04."""
    net: Capital = result.net or result
    nothing = {stress: 0.0 for *_, stress in _STRESS_ROWS}
    of_health = [each.health.stresses if each.health else nothing for each in (result, net)]
    modules = [each.health.module if each.health else 0.0 for each in (result, net)]
    hit = result.liabilities_hit
    return [
        _provisions(result, payments),
        _cash_flows(result, payments),
        _module(
            "S.26.03", "Life underwriting risk", result.stresses, net.stresses, hit["life"], (result.life, net.life)
        ),
        _module(
            "S.26.04",
            "SLT health underwriting risk",
            of_health[0],
            of_health[1],
            hit["health"],
            (modules[0], modules[1]),
        ),
    ]
