"""Portfolios: read in batches, and checked row by row."""
