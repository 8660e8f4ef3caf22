"""Builds a curve as the regulator does: from par swaps or zero rates, to 150 years, with a volatility adjustment."""
