"""A portfolio's valuation, in memory."""

import datetime
from pathlib import Path
from typing import Unpack

import pandas as pd
from pydantic import ConfigDict, Field

from ..data.arguments import takes_options
from ..data.files.source import InputFile, Notes
from ..data.scenarios import beside, load_scenarios
from ..reports import cash_flows, valuation_tables
from ..reports.tables import Table
from ..schemas.documents import JsonObject
from ..schemas.options import ValuationDate, ValueOptions
from ..schemas.valuation import Sharing, ValuationFigures
from .arguments import BasisArgument, ModelArgument, PortfolioArgument, assets_of, basis_of, model_of, portfolio_of
from .reported import Reported
from .settings import ValuationSettings
from .valuer import Valuer


def _frame(tables: list[Table]) -> pd.DataFrame:
    return tables[0].frame if tables else pd.DataFrame()


class Valued(Reported, ValuationFigures):
    """What `value` returns. It has the command's figures as attributes, and its tables as frames.

    Amounts are present values in the basis's money; docs/results.md has the columns.

    Attributes:
        total_reserve: Benefits plus expenses less premiums.
        basis_point_change: In that reserve, when all zero rates rise by one basis point.
        policies: A row for each policy that was valued, in the order given.
        rejected: The policies that were skipped, each with its reason.
        payments: The expected payments by product, group, name and year.
        sharing: How many policies took the fast path, their worst estimated error, and why the others did not.
        warnings: What someone who signs the figures must know.
    """

    model_config = ConfigDict(arbitrary_types_allowed=True)
    __eq__ = object.__eq__  # frames have no truth value
    __hash__ = object.__hash__

    date: datetime.date | None
    sharing: Sharing
    total_guaranteed: float
    total_discretionary: float
    policies: pd.DataFrame = Field(repr=False)
    rejected: pd.DataFrame = Field(repr=False)
    payments: pd.DataFrame = Field(repr=False)

    @property
    def totals(self) -> pd.DataFrame:
        """The sums by product and state."""
        return valuation_tables.totals_table(self._report.result).frame

    @property
    def groups(self) -> pd.DataFrame:
        """The sums by the columns of `by`. Like the next two, it has no rows where it does not apply."""
        return _frame(valuation_tables.group_tables(self._report.result))

    @property
    def guarantees(self) -> pd.DataFrame:
        """The technical and the market reserve by technical rate, with the cost of the options."""
        return _frame(valuation_tables.guarantee_tables(self._report.result))

    @property
    def scenarios(self) -> pd.DataFrame:
        """The change in reserve by product and scenario of `stress`."""
        return _frame(valuation_tables.scenario_tables(self._report.result))

    @property
    def cash_flows(self) -> pd.DataFrame:
        """The expected payments by year."""
        return cash_flows.yearly_table(self.payments, self._report.result).frame

    def as_json(self) -> JsonObject:
        """What `--json` prints."""
        return self._report.result.as_json() | self.model_dump(include=set(Reported.model_fields))


@takes_options()
def value(
    portfolio: PortfolioArgument,
    basis: BasisArgument,
    model: ModelArgument,
    date: ValuationDate = None,
    **options: Unpack[ValueOptions],
) -> Valued:
    """Value a portfolio: reserves, premiums, cash flows and the effect of a basis point.

    Raises:
        InputError: For bad input. Where it names an option such as `--skip-invalid`, pass that argument.

    >>> from phaselife.data import samples
    >>> from phaselife.engine.rates import RateModel
    >>> book = pd.DataFrame({"policy_id": ["a", "b"], "product": "annuity", "age": [65, 70], "pension": 1000})
    >>> round(value(book, samples.FOLDER / samples.BASIS, RateModel.flat(0.05)).total_reserve)
    24632
    """
    source = portfolio_of(portfolio)
    products = basis_of(basis)
    chain = model_of(model)
    notes = Notes()
    scenarios = []
    if stress := options["stress"]:
        scenarios = load_scenarios(InputFile.at(stress), beside(Path(stress)), products, chain, notes)
    settings = ValuationSettings.of({"date": date, **options})
    assets = assets_of(options["assets"], chain, settings.date, notes)
    batches, report = Valuer(source, products, chain, settings, scenarios, assets).in_memory(notes)
    policies = pd.concat((batch.valued for batch in batches), ignore_index=True)
    return Valued._of(report, policies=policies, rejected=report.rejected, payments=report.payments)
