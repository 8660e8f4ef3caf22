"""Portfolios: read in batches, checked, valued and summed."""
