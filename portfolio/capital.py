"""A portfolio's Solvency II figures, in memory."""

from pathlib import Path
from typing import Annotated, Unpack

from ..data.arguments import takes_options
from ..data.files.source import InputFile, Notes
from ..data.rules import BUNDLED, read_rules
from ..engine.rates import Curve
from ..reports.solvency import SolvencyReport
from ..schemas.declarations import Option
from ..schemas.options import FilePath, SolvencyOptions, ValuationDate
from ..schemas.solvency import SolvencyResult
from .arguments import (
    BasisArgument,
    ModelArgument,
    PortfolioArgument,
    assets_of,
    basis_of,
    model_of,
    path_of,
    portfolio_of,
)
from .reported import Reported
from .settings import SolvencySettings
from .solvency_basis import CURVE_ROLES, solvency_basis
from .solvency_figures import solvency_report
from .stresses import by_product, stressed
from .valuer import Valuer

_Curve = Annotated[Curve | FilePath | None, Option("A curve or its file, as for the command.", metavar="OBJECT")]


class Solvency(Reported, SolvencyResult):
    """What `solvency` returns. It has the command's JSON keys as attributes, which docs/solvency.md describes.

    Attributes:
        best_estimate: The reserve.
        stresses: The capital for each life stress, gross, as in `stresses["longevity"]`.
        life: Those together, with their correlations.
        net: The same figures, with the dividends responding.
        interest_up: The change in the reserve, and so is `interest_down`. None if they cannot be had, which is flagged.
        risk_margin: With operational risk. `risk_margin_life_only` leaves that out.
        warnings: What someone who signs the figures must know.
    """

    def write_templates(self, path: FilePath) -> None:
        """Write the workbook of the supervisor's templates."""
        assert isinstance(self._report, SolvencyReport)
        self._report.write_templates(Path(path))


@takes_options()
def solvency(
    portfolio: PortfolioArgument,
    basis: BasisArgument,
    model: ModelArgument,
    date: ValuationDate = None,
    *,
    basic_curve: _Curve = None,
    curve_up: _Curve = None,
    curve_down: _Curve = None,
    **options: Unpack[SolvencyOptions],
) -> Solvency:
    """Find the life stresses, the interest stresses and the risk margin of Solvency II's standard formula.

    These are not the company's capital requirement, which has other modules too.

    Raises:
        InputError: For bad input.

    >>> import pandas as pd
    >>> from phaselife.data import samples
    >>> from phaselife.engine.rates import RateModel
    >>> book = pd.DataFrame({"policy_id": ["a"], "product": "annuity", "age": 65, "pension": 1000})
    >>> round(solvency(book, samples.FOLDER / samples.BASIS, RateModel.flat(0.05), rules=2016).stresses["longevity"])
    547
    """
    settings = SolvencySettings.of({"date": date, **options})
    given = {
        role: curve if isinstance(curve, Curve) else InputFile.at(path_of(role, curve, "a Curve"))
        for role, curve in zip(CURVE_ROLES, (basic_curve, curve_up, curve_down), strict=True)
        if curve is not None
    }
    chain = model_of(model)
    products = basis_of(basis)
    grounds = solvency_basis(products, chain, read_rules(Path(options["parameters"] or BUNDLED)), given, settings)
    notes = Notes()
    assets = assets_of(options["assets"], chain, settings.date, notes)
    valuer = Valuer(portfolio_of(portfolio), products, chain, settings, grounds.scenarios, assets)
    batches, valuation = valuer.in_memory(notes, by_person=True)
    parts = by_product(stressed(batch, grounds, settings.exact) for batch in batches)
    return Solvency._of(solvency_report(valuation, parts, products, grounds, assets))
