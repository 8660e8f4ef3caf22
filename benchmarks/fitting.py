"""Calibration."""

import time
from functools import partial
from pathlib import Path

import numpy as np
from scipy.linalg import expm

from phaselife.data import CurveOptions
from phaselife.data.curves.reader import CurveFile
from phaselife.data.files.source import InputFile
from phaselife.engine.arrays import Array
from phaselife.engine.rates import FitSettings, calibrate, starts
from phaselife.engine.rates.chain import Chain
from phaselife.engine.rates.em import Likelihood
from phaselife.engine.rates.settings import problem_of

from .common import cpu, curve, report

HISTORY = Path(__file__).parents[2] / "shared/files/eiopa/denmark_with_va_monthly.csv"


def textbook_step(chain: Chain, times: Array, mass: Array) -> Array:
    """One EM step with an exponential of the 2p x 2p block at each point. The last mass is censored."""
    size = len(chain.initial)
    exits = chain.moves[:, -1]
    generator = chain.moves[:, :-1] - np.diag(chain.moves.sum(axis=1))
    counts = np.zeros((size, size))
    leaving = np.zeros(size)
    for index, (at, weight) in enumerate(zip(times, mass, strict=True)):
        end = exits if index < len(times) - 1 else np.ones(size)
        block = expm(at * np.block([[generator, np.outer(end, chain.initial)], [np.zeros((size, size)), generator]]))
        reached = chain.initial @ block[:size, :size]
        counts += weight / (reached @ end) * block[:size, size:].T
        leaving += weight / (reached @ end) * reached * (index < len(times) - 1)
    return chain.moves * np.column_stack([counts, leaving]) / np.diag(counts)[:, None]


def em_iteration() -> None:
    """A Coxian midpoint iteration on 120 points."""
    settings = FitSettings(method="paper")
    for size, target in ((5, ""), (10, "; target 1,000"), (15, "; target 600")):
        problem = problem_of(settings, curve(), size)
        likelihood = Likelihood(problem, interval=False)
        chain = starts.fresh(problem, settings, 0)
        slow, moves = cpu(partial(textbook_step, chain, likelihood.times, np.delete(likelihood.mass, -2)), 10)
        np.testing.assert_allclose(likelihood.step(chain, 1)[0].moves, moves, rtol=1e-7)
        fast = cpu(partial(likelihood.step, chain, 1000), 10)[0] / 1000
        report(
            f"p = {size}: {1e6 * fast:.1f} us, textbook {1e6 * slow:,.0f} us: {slow / fast:,.0f} times faster{target}"
        )


def default_grid() -> None:
    """Eleven dimensions on 120 points, beside the paper's method in one."""
    seconds, found = cpu(lambda: calibrate(curve()), 1)
    plain, paper = cpu(lambda: calibrate(curve(), FitSettings((10,), "paper")), 1)
    report(f"default grid: {seconds:.2f} s of CPU (target 5), best RMS {found.candidates[-1].rms_bp:.2f} bp")
    report(f"baseline, the paper's method for p = 10 alone: {plain:.2f} s, RMS {paper.selected.rms_bp:.2f} bp")


def history() -> None:
    """Every Danish month end, each dimension by itself and without warm starts."""
    if not HISTORY.exists():
        return report("skipped: it needs EIOPA's history in ../shared")
    file = CurveFile(InputFile.at(HISTORY), CurveOptions())
    curves = [file.read(date).curve for date in file.dates]
    for size, target in ((10, "0.70 and 2.3"), (20, "0.25 and 0.85")):
        start = time.process_time()
        fits = [calibrate(each, FitSettings((size,))) for each in curves]
        seconds = (time.process_time() - start) / len(fits)
        errors = [each.selected.rms_bp for each in fits]
        miss = max(np.abs(each.model.prices(each.curve.maturities) - each.curve.prices).max() for each in fits)
        report(
            f"p = {size}, {len(fits)} curves: RMS median {np.median(errors):.2f} bp, worst {max(errors):.2f} "
            f"(targets {target}); {seconds:.2f} s a curve; shifted prices within {miss:.0e}"
        )
    return None
