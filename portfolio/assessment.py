"""A portfolio's risk, in memory."""

from typing import Unpack

from ..data.arguments import takes_options
from ..data.files.source import Notes
from ..engine.distribution.books.book import books_of, joined_by_product
from ..schemas.options import RiskOptions, ValuationDate
from ..schemas.risk import RiskResult
from .arguments import BasisArgument, ModelArgument, PortfolioArgument, assets_of, basis_of, model_of, portfolio_of
from .measures import Findings, largest_policy, measure, on_other_chain
from .reported import Reported
from .settings import RiskSettings
from .valuer import Valuer


class Assessed(Reported, RiskResult):
    """What `risk` returns. It has the command's JSON keys as attributes; amounts are in the basis's money.

    Attributes:
        mean: The reserve, plus what random longevity adds to it, less any assets.
        std: The standard deviation of the present value.
        quantiles: By level, as in `quantiles[0.995]`. So are `quantile_errors` and `expected_shortfall`.
        unresolved: The levels whose quantiles are too uncertain to use. They are flagged too.
        products: The same figures for each product by itself.
        cross_check: The simulation's verdict. Do not use the figures unless `cross_check.passed`.
        anchored: Whether the chain's volatility came from outside the curve. If not, see `typical_volatility`.
        warnings: What someone who signs the figures must know.
    """


@takes_options()
def risk(
    portfolio: PortfolioArgument,
    basis: BasisArgument,
    model: ModelArgument,
    date: ValuationDate = None,
    **options: Unpack[RiskOptions],
) -> Assessed:
    """Find the distribution of a portfolio's present value, and check it by simulation.

    Raises:
        InputError: For bad input. A failed cross-check does not raise: it is in `cross_check` and `flags`.

    >>> import pandas as pd
    >>> from phaselife.data import samples
    >>> from phaselife.engine.rates import RateModel
    >>> book = pd.DataFrame({"policy_id": ["a"], "product": "term_insurance", "age": 60, "premium": 0, "term": 1})
    >>> assessed = risk(book.assign(count=100), samples.FOLDER / samples.BASIS, RateModel.flat(0), quantiles=[0.99])
    >>> round(assessed.quantiles[0.99]), assessed.cross_check.passed
    (5, True)
    """
    settings = RiskSettings.of({"date": date, **options})
    chain = model_of(model)
    products = basis_of(basis)
    notes = Notes()
    assets = assets_of(options["assets"], chain, settings.date, notes)
    batches, valuation = Valuer(portfolio_of(portfolio), products, chain, settings, assets=assets).in_memory(notes)
    parts = [book for batch in batches for book in books_of(batch.policies, chain, settings.exact)]
    books = joined_by_product(parts, products.products)
    findings = Findings(
        measure(books, chain, settings, assets),
        largest_policy(books, chain, settings),
        on_other_chain(books, chain, settings, assets),
    )
    return Assessed._of(findings.report(valuation, chain, calibration=None, seed=settings.seed))
