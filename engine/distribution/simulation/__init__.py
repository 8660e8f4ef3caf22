"""Exact Monte Carlo. It shares only the formula parser with the solvers, which is what makes it a check."""
