"""The checks on a portfolio's rows."""

from collections.abc import Collection

import numpy as np
import pandera.pandas as pa

from ..engine.life.product import MAX_HORIZON
from .frames import check

MAX_COUNT = 100_000_000


def portfolio_schema(products: Collection[str], parameters: Collection[str]) -> pa.DataFrameSchema:
    """For parsed rows, in which an empty parameter is NaN and an unknown state is -1."""
    finite = check(lambda each: ~np.isinf(each), "is not finite; correct it")
    whole = f"must be a whole number of lives, from 1 to {MAX_COUNT:,}"
    checks = {
        "policy_id": [check(lambda each: each != "", "is empty; give every policy an id")],
        "product": [check(lambda each: each.isin(products), "is not a product of the basis")],
        "state": [check(lambda each: each >= 0, "is not a state of its product")],
        "age": [
            check(lambda each: each.notna(), "is empty; give an age or a birth date"),
            check(
                lambda each: (each >= 0) & (each <= MAX_HORIZON),
                f"gives an age outside 0 to {MAX_HORIZON:g}; correct it",
            ),
        ],
        "count": [check(lambda each: (each >= 1) & (each <= MAX_COUNT) & (each % 1 == 0), whole)],
        **{name: [finite] for name in parameters},
    }
    return pa.DataFrameSchema({name: pa.Column(checks=each, nullable=True) for name, each in checks.items()})
