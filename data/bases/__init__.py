"""Basis files: the products that a portfolio may hold."""
