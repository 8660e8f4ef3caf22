"""Discount curves, from regulators' files and from plain tables."""
