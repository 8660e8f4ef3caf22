"""A portfolio's risk, in memory."""

import datetime
from collections.abc import Sequence
from pathlib import Path

from ..data import Basis
from ..data.files.source import FileOptions
from ..data.files.values import Decimal, day_of
from ..engine.distribution.portfolio.book import books_of, joined_by_product
from ..engine.rates import RateModel
from ..reports import risk_tables
from ..reports.page import fragment
from ..reports.risk import RiskReport
from ..reports.workbook import write_workbook
from ..schemas.results import RiskResult
from .arguments import PathArgument, PortfolioArgument, basis_of, model_of, portfolio_of
from .measures import Findings, largest_policy, measure, on_other_chain
from .settings import DEFAULT_QUANTILES, RiskSettings
from .valuation import value_in_memory


class Assessed(RiskResult):
    """What `risk` returns. It has the command's JSON keys as attributes; amounts are in the basis's money.

    Attributes:
        mean: The reserve.
        std: The standard deviation of the present value.
        quantiles: By level, as in `quantiles[0.995]`. So are `quantile_errors` and `expected_shortfall`.
        unresolved: The levels whose quantiles are too uncertain to use. They are flagged too.
        products: The same figures for each product by itself.
        cross_check: The simulation's verdict. Do not use the figures unless `cross_check.passed`.
        anchored: Whether the chain's volatility came from outside the curve. If not, see `typical_volatility`.
        assumed: What the readers assumed.
        warnings: What someone who signs the figures must know.
        flags: Those of the warnings that must be looked into first.
    """

    assumed: list[str]
    warnings: list[str]
    flags: list[str]
    _report: RiskReport

    def write_report(self, path: PathArgument) -> None:
        """Write the HTML page that the command writes."""
        self._report.page().write(Path(path))

    def write_workbook(self, path: PathArgument) -> None:
        """Write the Excel workbook that the command writes."""
        write_workbook([*self._report.tables(), *self._report.valuation.appendix()], Path(path))

    def _repr_html_(self) -> str:
        table = risk_tables.quantiles_table(self)
        warnings = [f"Warning: {text}" for text in self.warnings]
        return fragment([risk_tables.headline(self), table, risk_tables.verdict(self.cross_check), *warnings])


def risk(
    portfolio: PortfolioArgument,
    basis: Basis | PathArgument,
    model: RateModel | PathArgument,
    date: datetime.date | str | None = None,
    *,
    quantiles: Sequence[float] = DEFAULT_QUANTILES,
    precision: float | None = None,
    paths: int | None = None,
    seed: int = 0,
    solve: str = "premium",
    skip_invalid: bool = False,
    decimal: Decimal | None = None,
    births_month_first: bool = False,
    portfolio_sheet: str | None = None,
    exact: bool = False,
) -> Assessed:
    """Find the distribution of a portfolio's present value, and check it by simulation.

    Args:
        portfolio: As for `value`, and so are `basis`, `model`, `date`, and the arguments from `solve` on.
        quantiles: The levels, as fractions.
        precision: Their error in standard deviations, such as 0.01. By default, what some seconds give.
        paths: How many the cross-check simulates; by default as many as take some seconds.
        seed: Of the cross-check. The quantiles do not depend on it.

    Raises:
        InputError: For bad input. A failed cross-check does not raise: it is in `cross_check` and `flags`.

    >>> import pandas as pd
    >>> from phaselife.data import samples
    >>> book = pd.DataFrame({"policy_id": ["a"], "product": "term_insurance", "age": 60, "premium": 0, "term": 1})
    >>> assessed = risk(book.assign(count=100), samples.FOLDER / samples.BASIS, RateModel.flat(0), quantiles=[0.99])
    >>> round(assessed.quantiles[0.99]), assessed.cross_check.passed
    (5, True)
    """
    settings = RiskSettings(
        file=FileOptions(sheet=portfolio_sheet, decimal=decimal, month_first=births_month_first),
        date=day_of("date", date),
        solve=solve,
        skip_invalid=skip_invalid,
        exact=exact,
        quantiles=tuple(quantiles),
        precision=precision,
        paths=paths,
        seed=seed,
    )
    chain = model_of(model)
    products = basis_of(basis)
    batches, valuation = value_in_memory(portfolio_of(portfolio), products, chain, settings)
    parts = [book for batch in batches for book in books_of(batch.policies, chain, exact)]
    books = joined_by_product(parts, products.products)
    findings = Findings(
        measure(books, chain, settings), largest_policy(books, chain, settings), on_other_chain(books, chain, settings)
    )
    report = findings.report(valuation, chain, calibration=None, seed=seed)
    notes = report.valuation.provenance
    assessed = Assessed(
        **dict(report.result),
        assumed=list(notes.assumed),
        warnings=[*notes.flags, *notes.warnings],
        flags=list(notes.flags),
    )
    assessed._report = report
    return assessed
