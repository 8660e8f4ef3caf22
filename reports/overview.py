"""A whole job on one screen, and the page that leads to its reports."""

from collections.abc import Mapping

from ..schemas.runs import JobRun
from .one_year import top_quantile
from .page import Link, Page, Section, Verdict
from .report import money_and_date
from .tables import Column, Table, Uncertain, amount_decimals, level

_SHOWN = 1e-4  # of the reserve: no basis is known better, so no headline has more digits
_REPORTS = {
    "calibration": "The curve, and the chain of rates that was fitted to it",
    "valuation": "The reserve: by group, by guarantee, and as cash flows",
    "risk": "The run-off's quantiles, and their cross-check",
    "solvency": "Solvency II: the stresses and the risk margin",
    "one_year": "What can be lost in one year, with and without the assets",
}


def _figures(job: JobRun) -> list[tuple[str, float | None]]:
    valuation = job.valuation
    risk = job.risk.unhedged or job.risk
    top = max(risk.quantiles)
    figures: list[tuple[str, float | None]] = [("Reserve", valuation.total_reserve)]
    if valuation.total_discretionary:
        figures += [
            ("Of that, guaranteed", valuation.total_guaranteed),
            ("Of that, bonus", valuation.total_discretionary),
        ]
    figures += [
        ("Technical reserve", valuation.total_technical_reserve),
        ("Assets", valuation.assets),
        ("Run-off: standard deviation", Uncertain(risk.std, risk.std_error)),
        (f"Run-off: {level(top)} quantile", Uncertain(risk.quantiles[top], risk.quantile_errors[top])),
    ]
    if solvency := job.solvency:
        figures += [("Solvency II: risk margin", solvency.risk_margin), ("Solvency II: life module", solvency.life)]
    if year := job.one_year:
        name = f"One year: {level(max(year.quantiles))} loss"
        figures += [
            (name, top_quantile(year)),
            (f"{name}, unhedged", top_quantile(year.unhedged) if year.assets else None),
        ]
    return figures


def headline_table(job: JobRun) -> Table:
    """Each figure is rounded to its numerical error, and to four digits of the reserve."""
    least = _SHOWN * abs(job.valuation.total_reserve)
    rows = [
        (name, Uncertain(value, max(getattr(value, "error", 0.0), least)))
        for name, value in _figures(job)
        if value is not None
    ]
    columns = [Column("figure", "Figure", "text"), Column("amount", job.valuation.currency or "Amount")]
    return Table("headlines", f"The close of {job.date}" if job.date else "The close", columns, rows)


def verdict_of(job: JobRun) -> Verdict:
    """On the cross-checks together."""
    if job.passed:
        return Verdict(True, "Every cross-check by simulation passed.")
    return Verdict(False, "A cross-check FAILED. Do not sign these figures.")


def overview_page(job: JobRun, addresses: Mapping[str, str]) -> Page:
    """`addresses` has that of each part's report, from the page's own folder."""
    table = headline_table(job)
    decimals = amount_decimals(abs(job.valuation.total_reserve))
    leading = (
        row for row in table.rows if row[0] in ("Reserve", "Solvency II: risk margin") or row[0].endswith("loss")
    )
    return Page(
        title=table.title,
        subtitle=f"Policies: {job.valuation.policies:,}. {money_and_date(job.valuation)} Run {job.run_id}.",
        figures={name: value.shown(decimals) for name, value in leading},
        verdict=verdict_of(job),
        warnings=job.warnings,
        sections=[
            Section("The reports", [Link(_REPORTS[part], address) for part, address in addresses.items()]),
            Section("Headline figures", [table]),
        ],
    )
