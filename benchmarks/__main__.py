"""`python -m benchmarks [NAME ...]` runs all benchmarks, or those named."""

import sys

from . import coverage, features, fitting, grid_coverage, pipeline, risk, valuation, volatility

BENCHMARKS = {
    "em": fitting.em_iteration,
    "grid": fitting.default_grid,
    "history": fitting.history,
    "swaptions": volatility.swaptions,
    "backtest": volatility.history,
    "pension": valuation.pension,
    "term": valuation.term_insurance,
    "features": features.costs,
    "paths": risk.one_policy,
    "grid-coverage": grid_coverage.of_policies,
    "coverage": coverage.of_books,
    "risk": pipeline.risk_run,
    "risk-scale": pipeline.risk_scale,
    "scale": pipeline.scale,
}

for name in sys.argv[1:] or BENCHMARKS:
    print(f"{name}:", flush=True)
    BENCHMARKS[name]()
