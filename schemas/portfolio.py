"""The checks on a portfolio's rows."""

from collections.abc import Collection

import numpy as np
import pandera.pandas as pa

from ..engine.life.products.product import MAX_HORIZON
from .frames import check

MAX_COUNT = 100_000_000  # more lives in one row is an amount in the wrong column


def portfolio_schema(parameters: Collection[str]) -> pa.DataFrameSchema:
    """For parsed rows, in which an empty parameter is NaN, and an unknown product or state has the code -1."""
    finite = check(lambda cells: ~np.isinf(cells), "is not finite; correct it")
    lives = f"must be a number of lives, from 0 to {MAX_COUNT:,}"
    checks = {
        "policy_id": [check(lambda cells: cells != "", "is empty; give every policy an id")],
        "product": [check(lambda cells: cells.cat.codes >= 0, "is not a product of the basis")],
        "state": [check(lambda cells: cells >= 0, "is not a state of its product")],
        "age": [
            check(lambda cells: cells.notna(), "is empty; give an age or a birth date"),
            check(
                lambda cells: (cells >= 0) & (cells <= MAX_HORIZON),
                f"gives an age outside 0 to {MAX_HORIZON:g}; correct it",
            ),
        ],
        "count": [check(lambda cells: (cells >= 0) & (cells <= MAX_COUNT), lives)],
        **{name: [finite] for name in parameters},
    }
    return pa.DataFrameSchema({name: pa.Column(checks=rules, nullable=True) for name, rules in checks.items()})
