"""Portfolios in, typed results out, by the commands' own code. Nothing here imports Prefect or writes a store."""

from .assessment import Assessed, risk
from .valuation import Valued, value

__all__ = ["Assessed", "Valued", "risk", "value"]
