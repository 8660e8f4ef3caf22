"""Portfolios in, typed results out, by the commands' own code. Nothing here imports Prefect or writes a store.

Each name is imported when it is first used, so that a command loads only what it needs.
"""

import importlib
from typing import TYPE_CHECKING

__all__ = ["Assessed", "OneYear", "Solvency", "Valued", "one_year", "risk", "solvency", "value"]
_MODULES = {
    "Assessed": "assessment",
    "risk": "assessment",
    "OneYear": "year",
    "one_year": "year",
    "Solvency": "capital",
    "solvency": "capital",
    "Valued": "valuation",
    "value": "valuation",
}

if TYPE_CHECKING:
    from .assessment import Assessed, risk
    from .capital import Solvency, solvency
    from .valuation import Valued, value
    from .year import OneYear, one_year
else:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f".{_MODULES[name]}", __name__), name)

    def __dir__() -> list[str]:
        return [*globals(), *__all__]
