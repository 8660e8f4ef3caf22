"""`one-year` against history, against paths that are followed to the end, and against itself with more effort."""

import datetime
import tempfile
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

from phaselife.data import CurveOptions, read_basis, samples
from phaselife.data.curves.reader import CurveFile
from phaselife.data.files.source import InputFile, Notes
from phaselife.data.samples.synthetic import MIX, write_synthetic
from phaselife.engine.arrays import Array
from phaselife.engine.distribution.books import longevity
from phaselife.engine.distribution.books.conditional import Conditional
from phaselife.engine.distribution.one_year import behaviour, lives
from phaselife.engine.distribution.one_year.outcomes import MATURITIES, Outcomes, Stress, extrapolated
from phaselife.engine.distribution.simulation.rate_path import START, Paths, draw_paths, states_along
from phaselife.engine.rates import Curve, History, RateModel, anchoring
from phaselife.portfolio import one_year
from phaselife.portfolio.arguments import portfolio_of
from phaselife.portfolio.settings import OneYearSettings, ValuationSettings
from phaselife.portfolio.valuer import Valuer

from .common import report
from .fitting import HISTORY

_BUILT = CurveOptions(extrapolate="smith-wilson", last_liquid=20, ufr=0.033)
_YEARS = np.arange(1.0, 81)
_PENSIONS = np.exp(-(((_YEARS - 15) / 25) ** 2))  # a cash flow with a duration of about 20 years


def _quantiles(values: Array, chances: Array) -> Array:
    order = np.argsort(values, axis=None)
    return values.ravel()[order][np.searchsorted(chances.ravel()[order].cumsum(), [0.005, 0.995])]


def _misses(model: RateModel, later: Curve) -> list[bool]:
    """Whether the 10-year rate, and pensions hedged with 10-year bonds, left the central 99 % of the outcomes."""
    defaults = OneYearSettings()
    outcomes = Outcomes(model, Stress(defaults.twist, defaults.rate_stress))
    chances = np.outer(outcomes.state_chances(defaults.rate_stress), outcomes.twist_chances(defaults.rate_stress))
    assert outcomes.construction is not None
    seen = extrapolated(outcomes.construction, outcomes.today, later.prices_at(MATURITIES))
    at = np.searchsorted(MATURITIES, _YEARS)
    values = _PENSIONS * outcomes.forward_prices[at]
    hedged = values - (_YEARS == 10) * (values @ _YEARS) / 10
    misses = []
    for position in (1.0 * (_YEARS == 10), hedged):
        low, high = _quantiles(outcomes.growth(1.0)[..., at] @ position, chances)
        misses.append(not low <= (seen / outcomes.forward_prices)[at] @ position <= high)
    return misses


def backtest() -> None:
    """On the Danish month ends, each chain seeing only the months up to its own."""
    if not HISTORY.exists():
        return report("skipped: it needs EIOPA's history in ../shared")
    file = CurveFile(InputFile.at(HISTORY), _BUILT)
    curves = [file.read(date).curve for date in file.dates]
    misses = []
    for curve, later in zip(curves[anchoring.FEWEST_CHANGES :], curves[anchoring.FEWEST_CHANGES + 12 :], strict=False):
        chain = anchoring.to_history(History(curves), RateModel.flat(0).repricing(curve)).chain
        misses.append(_misses(chain.repricing(curve), later))
    rate, hedged = np.sum(misses, axis=0)
    return report(
        f"of {len(misses)} years, the 10-year rate left the central 99 % in {rate}, and a hedged book in {hedged}"
    )


def _model() -> RateModel:
    curve = Curve.from_function(lambda years: 1.03**-years, range(1, 121))
    return anchoring.typical(RateModel.flat(0.03)).repricing(replace(curve, date=datetime.date(2003, 12, 31)))


def _spliced(paths: Paths) -> Paths:
    """Each path's first year, and then the rest of another that is in the same state at that time."""
    states = states_along(paths, np.ones(1))[:, 0]
    partners = np.arange(paths.number)
    for state in np.unique(states):
        partners[states == state] = np.roll(partners[states == state], 1)
    own = np.split(paths.pieces[: paths.starts[-1]], paths.starts[1:-1])
    joined = [
        np.concatenate([one[one[:, START] <= 1], own[other][own[other][:, START] > 1]])
        for one, other in zip(own, partners, strict=True)
    ]
    return Paths(np.concatenate(joined), np.cumsum([0, *map(len, joined)]), paths.walks)


def _against_whole_paths(basis_file: Path, frame: pd.DataFrame) -> None:
    """Two paths that share their first year have values whose covariance is the variance of that year's loss."""
    model = _model()
    basis = read_basis(basis_file)
    basis = replace(basis, products={name: replace(each, longevity=None) for name, each in basis.products.items()})
    many = frame.assign(count=10**7)
    year = one_year(many, basis, model, twist=0, rate_stress=1)
    (policies,) = Valuer(portfolio_of(many), basis, model, ValuationSettings()).in_memory(Notes())[0][0].policies
    means = Conditional(policies, model, 1, 1 / 8)
    products = []
    for first in range(0, 400_000, 20_000):
        paths = draw_paths(model, float(policies.horizon.max()) + 1, first, 20_000, 1)
        one, other = (means.along(each) @ policies.count for each in (paths, _spliced(paths)))
        products.append(np.cov(one, other)[0, 1])
    std = np.sqrt(np.mean(products))
    error = np.std(products) / len(products) ** 0.5 / std**2
    report(
        f"{policies.product.name}: the deviation is {year.std / std - 1:+.1%} off that of whole paths, which is "
        f"within {error:.1%}; it states {year.std_error / year.std:.1%}"
    )


def _synthetic(path: Path, size: int, seed: int) -> pd.DataFrame:
    write_synthetic(path, size, seed, datetime.date(2003, 12, 31), [list(MIX)[seed % len(MIX)]])
    return pd.read_parquet(path)


def _with_profit(size: int, seed: int) -> pd.DataFrame:
    random = np.random.default_rng(seed)
    pensions = random.lognormal(11, 0.7, size)
    columns = {"age": random.uniform(30, 85, size), "sex": random.choice(["F", "M"], size), "pension": pensions}
    return pd.DataFrame(columns).assign(
        product="with_profit", premium=0.2 * pensions, guarantee=random.choice([0.015, 0.045], size)
    )


def coverage() -> None:
    """Seeded books of the sample products, with options, bonus and r, from one life to thousands."""
    with_profit = samples.FOLDER / samples.MODEL_BASIS
    _against_whole_paths(with_profit, pd.read_csv(samples.FOLDER / samples.MODEL_BOOK).head(4))
    _against_whole_paths(samples.FOLDER / samples.BASIS, pd.read_csv(samples.FOLDER / samples.PENSION_BOOK).head(4))
    model = _model()
    covered = []
    with tempfile.TemporaryDirectory() as folder:
        samples.write_samples(Path(folder))
        plain = Path(folder) / samples.BASIS
        plain.write_text(plain.read_text() + '\n[longevity]\nstep = 0.03\nloading = "(110 - age) / 45"\n')
        for seed in range(18):
            size = (1, 6, 60, 900)[seed % 4]
            book = _synthetic(Path(folder) / f"{seed}.parquet", size, seed) if seed < 14 else _with_profit(size, seed)
            basis = plain if seed < 14 else with_profit
            usual = one_year(book, basis, model, paths=50_000, seed=seed)
            with ExitStack() as stack:
                for module in (behaviour, lives, longevity):
                    stack.enter_context(patch.object(module, "_REPRESENTATIVES", 5 * module._REPRESENTATIVES))
                finer = one_year(book, basis, model, paths=600_000, seed=100 + seed)
            covered += [
                abs(usual.quantiles[at] - value) <= usual.quantile_errors[at] for at, value in finer.quantiles.items()
            ]
            report(
                f"{size} {' and '.join(book['product'].unique())}: check "
                f"{'passed' if usual.cross_check.passed else 'FAILED'}, error "
                f"{usual.quantile_errors[0.995] / usual.std:.3f} deviations"
            )
    report(f"the stated errors covered {sum(covered)} of {len(covered)} quantiles")
