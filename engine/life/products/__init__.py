"""Describing a product: its formulas, tables, payments and policies. Nothing here solves an equation."""
