"""`python -m benchmarks [NAME ...]` runs all benchmarks, or those named."""

import sys

from . import basic_term, coverage, features, fitting, grid_coverage, pipeline, risk, valuation, volatility
from .processes import processor

BENCHMARKS = {
    "em": fitting.em_iteration,
    "grid": fitting.default_grid,
    "history": fitting.history,
    "swaptions": volatility.swaptions,
    "backtest": volatility.history,
    "pension": valuation.pension,
    "pensions": valuation.million_pensions,
    "basic-term": basic_term.against_peers,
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
