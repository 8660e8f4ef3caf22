"""The steps of a valuation. A notebook takes them in memory, and a flow as tasks with files between them."""

import datetime
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import pandas as pd

from ..data import Basis
from ..data.files.source import Notes
from ..data.portfolios.ids import without_duplicates
from ..data.portfolios.persons import regrouped
from ..data.portfolios.rows import read_batches
from ..data.portfolios.sources import Portfolio
from ..engine.assets import Assets
from ..engine.life.equivalence import check_solvable
from ..engine.life.scenario import Scenario
from ..engine.rates import RateModel
from ..reports.assumptions import assumptions
from ..reports.provenance import Provenance
from ..reports.valuation import ValuationReport
from . import remarks
from .batch import ValuedBatch, value_batch
from .cash_flows import payments_frame
from .groups import label_of, with_few_groups
from .key_rates import construction_of, key_rates
from .settings import ValuationSettings
from .totals import Totals


@dataclass(frozen=True, eq=False)
class Valuer:
    """`read` the batches, `value` each, add up their totals, and `report`."""

    portfolio: Portfolio
    basis: Basis
    model: RateModel
    settings: ValuationSettings
    scenarios: Sequence[Scenario] = ()
    assets: Assets | None = None

    @property
    def date(self) -> datetime.date | None:
        return self.settings.date or self.model.date

    def read(self, notes: Notes) -> Iterator[pd.DataFrame]:
        """The parsed rows. Repeated ids are not marked yet."""
        settings = self.settings
        check_solvable(list(self.basis.products.values()), settings.solve)
        if settings.key_rates:
            construction_of(self.model)
        batches = read_batches(
            self.portfolio, self.basis, self.date, settings.file, settings.batch_size, notes, settings.by
        )
        return with_few_groups(batches, settings.by)

    def value(self, rows: pd.DataFrame) -> ValuedBatch:
        settings = self.settings
        return value_batch(
            rows, self.basis, self.model, self.date, settings.solve, settings.exact, self.scenarios, settings.key_rates
        )

    def report(self, totals: Totals, rejected: pd.DataFrame, notes: Provenance) -> ValuationReport:
        """For totals that `remarks.refusal_of` has passed."""
        settings = self.settings
        payments = payments_frame(totals.flows, self.basis, self.model, list(map(label_of, settings.by)))
        discounted = float(payments["discounted"].sum())
        result = totals.result(
            self.date,
            settings.by,
            currency=self.basis.currency,
            discounted_cash_flows=discounted,
            assets=self.assets and self.assets.value(self.model),
            key_rates=key_rates(totals.key_rates, self.assets, self.model) if settings.key_rates else [],
        )
        warnings = remarks.warnings_of(totals, self.model, self.date, settings.solve)
        warnings += remarks.asset_warnings(self.assets, self.model)
        notes = notes.noting([], warnings + remarks.reconciliation_warnings(totals, discounted))
        notes = replace(notes, flags=[*notes.flags, *remarks.flags_of(totals)])
        products = [self.basis.products[name] for name in totals.by(lambda cell: cell.product)]
        return ValuationReport(
            self.portfolio.name,
            result,
            payments,
            rejected,
            notes,
            partial(assumptions, products, self.model, self.date),
        )

    def in_memory(self, notes: Notes, by_person: bool = False) -> tuple[list[ValuedBatch], ValuationReport]:
        """All the steps. `notes` has what was assumed in reading any other files.

        If `by_person`, the rows lose their order, so that each person's are in one batch.
        """
        notes = Notes([*self.basis.assumed, *notes.assumed], [*self.basis.warnings, *notes.warnings])
        parsed = list(without_duplicates(list(self.read(notes))))
        batches = list(map(self.value, regrouped(parsed) if by_person else parsed))
        totals = sum((batch.totals for batch in batches), Totals())
        rejected = pd.concat((batch.rejected for batch in batches), ignore_index=True)
        if refusal := remarks.refusal_of(totals, rejected, self.settings.skip_invalid):
            raise refusal
        return batches, self.report(totals, rejected, Provenance(notes.assumed, notes.warnings))
