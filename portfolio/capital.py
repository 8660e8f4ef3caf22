"""A portfolio's Solvency II figures, in memory."""

import datetime
from pathlib import Path

from ..data import Basis
from ..data.files.source import FileOptions, InputFile
from ..data.files.values import Decimal, day_of
from ..data.rules import BUNDLED, read_rules
from ..engine.rates import Curve, RateModel
from ..reports import solvency_tables
from ..reports.page import fragment
from ..reports.solvency import SolvencyReport
from ..reports.workbook import write_workbook
from ..schemas.solvency import SolvencyResult
from .arguments import PathArgument, PortfolioArgument, basis_of, model_of, path_of, portfolio_of
from .settings import SolvencySettings
from .solvency_basis import CURVE_ROLES, solvency_basis
from .solvency_figures import by_product, solvency_report, stressed
from .valuation import value_in_memory


class Solvency(SolvencyResult):
    """What `solvency` returns. It has the command's JSON keys as attributes, which docs/solvency.md describes.

    Attributes:
        best_estimate: The reserve.
        stresses: The capital for each life stress, as in `stresses["longevity"]`.
        life: Those together, with their correlations.
        interest_up: The change in the reserve, and so is `interest_down`. None if they cannot be had, which is flagged.
        risk_margin: With operational risk. `risk_margin_life_only` leaves that out.
        assumed: What the readers assumed.
        warnings: What someone who signs the figures must know.
        flags: Those of the warnings that must be looked into first.
    """

    assumed: list[str]
    warnings: list[str]
    flags: list[str]
    _report: SolvencyReport

    def write_report(self, path: PathArgument) -> None:
        """Write the HTML page that the command writes."""
        self._report.page().write(Path(path))

    def write_workbook(self, path: PathArgument) -> None:
        """Write the Excel workbook that the command writes."""
        write_workbook([*self._report.tables(), *self._report.valuation.appendix()], Path(path))

    def _repr_html_(self) -> str:
        warnings = [f"Warning: {text}" for text in self.warnings]
        return fragment([solvency_tables.summary_table(self), solvency_tables.SCOPE, *warnings])


def solvency(
    portfolio: PortfolioArgument,
    basis: Basis | PathArgument,
    model: RateModel | PathArgument,
    date: datetime.date | str | None = None,
    *,
    rules: str | int | None = None,
    parameters: PathArgument | None = None,
    basic_curve: Curve | PathArgument | None = None,
    curve_up: Curve | PathArgument | None = None,
    curve_down: Curve | PathArgument | None = None,
    solve: str = "premium",
    skip_invalid: bool = False,
    decimal: Decimal | None = None,
    births_month_first: bool = False,
    portfolio_sheet: str | None = None,
    exact: bool = False,
) -> Solvency:
    """Find the life stresses, the interest stresses and the risk margin of Solvency II's standard formula.

    These are not the company's capital requirement: there are no assets, no other modules and no loss absorption.

    Args:
        portfolio: As for `value`, and so are `basis`, `model`, `date`, and the arguments from `solve` on.
        rules: 2016 or 2027; by default those in force on the valuation date.
        parameters: A file of the standard formula's parameters, in place of the bundled one.
        basic_curve: The model's curve without the volatility adjustment, if the model does not bring it.
        curve_up: Your own stressed curve, in place of the rules'. Give `curve_down` with it.

    Raises:
        InputError: For bad input.

    >>> import pandas as pd
    >>> from phaselife.data import samples
    >>> book = pd.DataFrame({"policy_id": ["a"], "product": "annuity", "age": 65, "pension": 1000})
    >>> round(solvency(book, samples.FOLDER / samples.BASIS, RateModel.flat(0.05), rules=2016).stresses["longevity"])
    547
    """
    settings = SolvencySettings(
        file=FileOptions(sheet=portfolio_sheet, decimal=decimal, month_first=births_month_first),
        date=day_of("date", date),
        solve=solve,
        skip_invalid=skip_invalid,
        exact=exact,
        rules=None if rules is None else str(rules),
    )
    given = {
        role: curve if isinstance(curve, Curve) else InputFile.at(path_of(role, curve, "a Curve"))
        for role, curve in zip(CURVE_ROLES, (basic_curve, curve_up, curve_down), strict=True)
        if curve is not None
    }
    chain = model_of(model)
    products = basis_of(basis)
    grounds = solvency_basis(products, chain, read_rules(Path(parameters or BUNDLED)), given, settings)
    batches, valuation = value_in_memory(portfolio_of(portfolio), products, chain, settings, grounds.scenarios)
    parts = by_product(stressed(batch.policies, grounds, exact) for batch in batches)
    report = solvency_report(valuation, parts, products, grounds)
    notes = report.valuation.provenance
    found = Solvency(
        **dict(report.result),
        assumed=list(notes.assumed),
        warnings=[*notes.flags, *notes.warnings],
        flags=list(notes.flags),
    )
    found._report = report
    return found
