"""The checks on one column of a life table."""

import numpy as np
import pandera.pandas as pa

from .frames import check

_VALUES = {
    "q": (
        lambda each: (each >= 0) & (each <= 1),
        "is not a probability from 0 to 1; if it is per thousand, add per = 1000",
    ),
    "p": (lambda each: (each >= 0) & (each <= 1), "is not a probability from 0 to 1; check its unit"),
    "intensity": (lambda each: (each >= 0) & (each <= 50), "is not an intensity from 0 to 50; check its unit"),
    "survivors": (
        lambda each: (each >= 0) & ~(each.diff() > 0) & np.isfinite(each),
        "is negative, or above the age before",
    ),
    "improvements": (
        lambda each: each.abs() < 0.3,
        "is not a yearly improvement from -0.3 to 0.3; write it as a fraction",
    ),
}


def life_table_schema(holds: str) -> pa.DataFrameSchema:
    """For the columns `age` and `value`, in order of age."""
    ages = [
        check(lambda each: (each >= 0) & (each <= 150) & (each % 1 == 0), "is not a whole age from 0 to 150"),
        check(
            lambda each: each.diff().fillna(1) == 1,
            "does not follow the age before; abridged tables and repeated ages are not supported",
        ),
    ]
    values = [check(lambda each: each.notna(), "is empty or not a number; fill it"), check(*_VALUES[holds])]
    return pa.DataFrameSchema(
        {"age": pa.Column(checks=ages, nullable=True), "value": pa.Column(checks=values, nullable=True)}
    )
