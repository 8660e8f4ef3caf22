"""`python -m benchmarks [NAME ...]` runs all benchmarks, or those named."""

import sys

from . import (
    basic_term,
    coverage,
    danish_book,
    features,
    fitting,
    grid_coverage,
    hunter,
    one_year,
    pipeline,
    risk,
    sweep,
    valuation,
    volatility,
)
from .processes import processor

BENCHMARKS = {
    "em": fitting.em_iteration,
    "grid": fitting.default_grid,
    "history": fitting.history,
    "swaptions": volatility.swaptions,
    "backtest": volatility.history,
    "year-backtest": one_year.backtest,
    "year-coverage": one_year.coverage,
    "pension": valuation.pension,
    "pensions": valuation.million_pensions,
    "basic-term": basic_term.against_peers,
    "danish-book": danish_book.beside_release,
    "danish-scale": danish_book.at_scale,
    "sweep": sweep.against_solver,
    "hunt": hunter.hunt,
    "start-up": pipeline.start_up,
    "scale": pipeline.scale,
    "solvency": pipeline.solvency,
    "first-demo": pipeline.first_demo,
    "features": features.costs,
    "paths": risk.one_policy,
    "grid-coverage": grid_coverage.of_policies,
    "coverage": coverage.of_books,
    "risk": pipeline.risk_run,
    "risk-scale": pipeline.risk_scale,
}

print(processor())
for name in sys.argv[1:] or BENCHMARKS:
    print(f"{name}:", flush=True)
    BENCHMARKS[name]()
