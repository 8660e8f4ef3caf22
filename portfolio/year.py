"""A portfolio's loss over one year, in memory."""

from typing import Unpack

from ..data.arguments import takes_options
from ..data.files.source import InputFile, Notes
from ..engine.distribution.books.book import books_of, joined_by_product
from ..schemas.one_year import OneYearResult
from ..schemas.options import OneYearOptions, ValuationDate
from .arguments import BasisArgument, ModelArgument, PortfolioArgument, assets_of, basis_of, model_of, portfolio_of
from .reported import Reported
from .settings import OneYearSettings
from .valuer import Valuer
from .year_figures import history_in, one_year_report, standard_formula


class OneYear(Reported, OneYearResult):
    """What `one_year` returns. It has the command's JSON keys as attributes, which docs/one-year.md describes.

    Attributes:
        mean: Of the loss, net of the assets and with the stress. So are `std` and `quantiles`.
        parts: By source: `interest`, `twist`, `longevity` and `lives`.
        unhedged: The same figures without the assets. `unstressed` has them without the stress.
        cross_check: The simulation's verdict. Do not use the figures unless `cross_check.passed`.
        warnings: What someone who signs the figures must know.
    """


@takes_options()
def one_year(
    portfolio: PortfolioArgument,
    basis: BasisArgument,
    model: ModelArgument,
    date: ValuationDate = None,
    **options: Unpack[OneYearOptions],
) -> OneYear:
    """Find what the policies and their assets can lose in a year, from interest, longevity and the lives themselves.

    Raises:
        InputError: For bad input. A failed cross-check does not raise: it is in `cross_check` and `flags`.
    """
    settings = OneYearSettings.of({"date": date, **options})
    chain = model_of(model)
    products = basis_of(basis)
    notes = Notes()
    assets = assets_of(options["assets"], chain, settings.date, notes)
    history = history_in(InputFile.at(path), chain, settings, notes) if (path := options["history"]) else None
    beside = standard_formula(products, chain, settings)
    valuer = Valuer(portfolio_of(portfolio), products, chain, settings, beside.scenarios, assets)
    batches, valuation = valuer.in_memory(notes)
    parts = [book for batch in batches for book in books_of(batch.policies, chain, settings.exact, only_guide=True)]
    return OneYear._of(one_year_report(valuation, joined_by_product(parts, products.products), valuer, beside, history))
