"""A portfolio's valuation, in memory."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from ..data import Basis
from ..data.files.source import FileOptions, InputFile, Notes
from ..data.files.values import Decimal, day_of
from ..data.portfolios.ids import without_duplicates
from ..data.portfolios.rows import read_batches
from ..data.portfolios.sources import Portfolio
from ..data.scenarios import beside, load_scenarios
from ..engine.life.equivalence import check_solvable
from ..engine.life.scenario import Scenario
from ..engine.rates import RateModel
from ..reports.page import fragment
from ..reports.provenance import Provenance
from ..reports.valuation import (
    ValuationReport,
    cash_flow_table,
    guarantee_tables,
    headline,
    scenario_tables,
    totals_table,
)
from ..reports.workbook import write_workbook
from ..schemas.results import PastCurve, Sharing, TypicalChain
from .arguments import PathArgument, PortfolioArgument, basis_of, model_of, portfolio_of
from .batch import ValuedBatch, value_batch
from .settings import ValuationSettings
from .totals import Totals


@dataclass(frozen=True, eq=False)
class Valued:
    """What `value` returns. Amounts are present values in the basis's money; docs/results.md has the columns.

    Attributes:
        date: The valuation date, if there is one.
        total_reserve: Benefits plus expenses less premiums.
        basis_point_change: In that reserve, when all zero rates rise by one basis point.
        policies: A row for each policy that was valued, in the order given.
        totals: The sums by product and state.
        guarantees: The technical and the market reserve by technical rate, with the cost of the options.
        cash_flows: The expected payments by year.
        rejected: The policies that were skipped, each with its reason.
        assumed: What the readers assumed.
        warnings: What someone who signs the figures must know.
    """

    date: datetime.date | None
    total_reserve: float
    basis_point_change: float
    policies: pd.DataFrame = field(repr=False)
    totals: pd.DataFrame = field(repr=False)
    cash_flows: pd.DataFrame = field(repr=False)
    rejected: pd.DataFrame = field(repr=False)
    assumed: list[str] = field(repr=False)
    warnings: list[str]
    _report: ValuationReport = field(repr=False)

    @property
    def total_guaranteed(self) -> float:
        """The reserve if no more dividends were given."""
        return self.total_reserve - self.total_discretionary

    @property
    def total_discretionary(self) -> float:
        """The part of the reserve that only future dividends bring."""
        return self._report.result.total_discretionary or 0.0

    @property
    def typical_volatility(self) -> TypicalChain | None:
        """If a product uses `r` and the chain was fitted to a curve alone: the reserve on a typical chain."""
        return self._report.result.typical_volatility

    @property
    def guarantees(self) -> pd.DataFrame:
        """It has no rows unless some product has a technical basis."""
        return next((table.frame for table in guarantee_tables(self._report.result)), pd.DataFrame())

    @property
    def scenarios(self) -> pd.DataFrame:
        """The change in reserve by product and scenario. It has no rows unless `stress` was given."""
        return next((table.frame for table in scenario_tables(self._report.result)), pd.DataFrame())

    @property
    def past_curve(self) -> PastCurve | None:
        """If policies outlast the curve: the part of the reserve that rests on that, and a flat forward's change."""
        return self._report.result.past_curve

    @property
    def flags(self) -> list[str]:
        """Those of the warnings that must be looked into first."""
        return list(self._report.provenance.flags)

    @property
    def sharing(self) -> Sharing:
        """How many policies took the fast path, their worst estimated error, and why the others did not."""
        return self._report.result.sharing

    def write_report(self, path: PathArgument) -> None:
        """Write the totals and cash flows as one HTML page."""
        self._report.page().write(Path(path))

    def write_workbook(self, path: PathArgument) -> None:
        """Write the Excel workbook that the command writes."""
        write_workbook([*self._report.tables(), *self._report.appendix()], Path(path))

    def _repr_html_(self) -> str:
        result = self._report.result
        warnings = [f"Warning: {text}" for text in self.warnings]
        return fragment(
            [headline(result), totals_table(result), *guarantee_tables(result), *scenario_tables(result), *warnings]
        )


def value_in_memory(
    portfolio: Portfolio,
    basis: Basis,
    model: RateModel,
    settings: ValuationSettings,
    scenarios: Sequence[Scenario] = (),
) -> tuple[Sequence[ValuedBatch], ValuationReport]:
    """The steps of the valuation flow, without its files."""
    check_solvable(list(basis.products.values()), settings.solve)
    date = settings.date or model.date
    notes = Notes(list(basis.assumed), list(basis.warnings))
    parsed = list(read_batches(portfolio, basis, date, settings.file, settings.batch_size, notes))
    batches = [
        value_batch(rows, basis, model, date, settings.solve, settings.exact, scenarios)
        for rows in without_duplicates(parsed)
    ]
    totals = Totals.of(batch.totals for batch in batches)
    rejected = pd.concat((batch.rejected for batch in batches), ignore_index=True)
    if refusal := totals.refusal(rejected, settings.skip_invalid):
        raise refusal
    provenance = Provenance(notes.assumed, notes.warnings + totals.warnings(model, date, settings.solve), totals.flags)
    return batches, ValuationReport(portfolio.name, totals.result(date), totals.cash_flows, rejected, provenance)


def value(
    portfolio: PortfolioArgument,
    basis: Basis | PathArgument,
    model: RateModel | PathArgument,
    date: datetime.date | str | None = None,
    *,
    solve: str = "premium",
    skip_invalid: bool = False,
    decimal: Decimal | None = None,
    births_month_first: bool = False,
    portfolio_sheet: str | None = None,
    exact: bool = False,
    stress: PathArgument | None = None,
) -> Valued:
    """Value a portfolio: reserves, premiums, cash flows and the effect of a basis point.

    Args:
        portfolio: A pandas frame, an Arrow table, or the path of a file or parquet folder. It is not changed.
        basis: The products, or the path of their file.
        model: The chain of interest rates, or the path of its file.
        date: The valuation date; by default the model's.
        solve: The parameter that equivalence finds where a policy leaves it empty.
        skip_invalid: Value the good policies, and list the bad in `rejected`.
        decimal: The mark, `point` or `comma`, in numbers that are given as text.
        births_month_first: Whether birth dates that are given as text have the month first.
        portfolio_sheet: The one to read, if several sheets of a workbook hold policies.
        exact: Use the general solver for every policy. Otherwise a generated kernel takes those that it can, to 1e-7.
        stress: A file of what-if scenarios, in which the policies are valued too.

    Raises:
        InputError: For bad input. Where it names an option such as `--skip-invalid`, pass that argument.

    >>> from phaselife.data import samples
    >>> book = pd.DataFrame({"policy_id": ["a", "b"], "product": "annuity", "age": [65, 70], "pension": 1000})
    >>> round(value(book, samples.FOLDER / samples.BASIS, RateModel.flat(0.05)).total_reserve)
    24632
    """
    file = FileOptions(sheet=portfolio_sheet, decimal=decimal, month_first=births_month_first)
    settings = ValuationSettings(file, day_of("date", date), solve=solve, skip_invalid=skip_invalid, exact=exact)
    source = portfolio_of(portfolio)
    products = basis_of(basis)
    chain = model_of(model)
    notes = Notes()
    scenarios = []
    if stress is not None:
        scenarios = load_scenarios(InputFile.at(Path(stress)), beside(Path(stress)), products, chain, notes)
    batches, report = value_in_memory(source, products, chain, settings, scenarios)
    report = replace(report, provenance=report.provenance.noting(notes.assumed, notes.warnings))
    return Valued(
        date=report.result.date,
        total_reserve=report.result.total_reserve,
        basis_point_change=report.result.basis_point_change,
        policies=pd.concat((batch.valued for batch in batches), ignore_index=True),
        totals=totals_table(report.result).frame,
        cash_flows=cash_flow_table(report.cash_flows).frame,
        rejected=report.rejected,
        assumed=list(report.provenance.assumed),
        warnings=[*report.provenance.flags, *report.provenance.warnings],
        _report=report,
    )
