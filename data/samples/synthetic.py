"""Seeded synthetic portfolios for the bundled basis. They describe no real people."""

import datetime
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ...engine.errors import InputError, suggest
from ..files.writing import replacing


class _Mix(NamedTuple):
    share: float
    youngest: int
    oldest: int


MIX = {
    "pension": _Mix(0.35, 20, 90),
    "table_pension": _Mix(0.1, 20, 90),
    "term_insurance": _Mix(0.3, 25, 60),
    "endowment": _Mix(0.1, 25, 55),
    "deferred_annuity": _Mix(0.05, 40, 85),
    "spouse_pension": _Mix(0.1, 30, 80),
}
_BATCH = 100_000


def _batch(start: int, size: int, seed: int, date: datetime.date, mix: Mapping[str, _Mix]) -> pa.Table:
    random = np.random.default_rng([seed, start])
    shares, youngest, oldest = np.array(list(mix.values())).T
    kind = random.choice(len(mix), size, p=shares / shares.sum())
    product = np.array(list(mix))[kind]
    age = random.uniform(youngest[kind], oldest[kind])
    scale = np.round(1e5 * random.lognormal(0, 0.5, size), -2)
    term = random.uniform(5, 25, size).round(2)
    pension = np.char.endswith(product, "pension") & (product != "spouse_pension")
    insurance = product == "term_insurance"
    endowment = product == "endowment"
    premium = np.select([pension, insurance, endowment], [0.12, 0.01 * 1.07 ** (age - 30), 2.5 / term], 0.05) * scale

    def only(where: np.ndarray, values: np.ndarray) -> pa.Array:
        return pa.array(values, mask=~where)

    return pa.table(
        {
            "policy_id": np.char.add(
                "synthetic-", np.char.zfill(np.arange(start + 1, start + size + 1).astype(str), 8)
            ),
            "product": product,
            "birth_date": np.datetime64(date) - (age * 365.25).astype("timedelta64[D]"),
            "sex": np.array(["F", "M"])[random.integers(2, size=size)],
            "state": only(pension & (age < 64) & (random.random(size) < 0.04), np.full(size, "disabled")),
            "premium": premium.round(),
            "retirement_age": only(pension | (product == "deferred_annuity"), random.choice([65.0, 67.0, 68.0], size)),
            "disability_annuity": only(pension, 0.8 * scale),
            "life_annuity": only(pension, scale),
            "term": only(insurance | endowment, term),
            "death_sum": only(insurance | endowment, np.where(insurance, 8, 4) * scale),
            "maturity_sum": only(endowment, 4 * scale),
            "pension": only(np.isin(product, ["deferred_annuity", "spouse_pension"]), 0.5 * scale),
            "age_gap": only(product == "spouse_pension", random.normal(0, 3, size).clip(-10, 10).round(2)),
        }
    )


def write_synthetic(
    path: Path, policies: int, seed: int, date: datetime.date, products: Sequence[str] | None = None
) -> None:
    """Write a parquet file of people who are of working or pensionable age on `date`."""
    for name in products or []:
        if name not in MIX:
            raise InputError(f"--products: there is no {name!r}. {suggest(name, MIX)}")
    mix = {name: MIX[name] for name in products or MIX}
    batches = (_batch(start, min(_BATCH, policies - start), seed, date, mix) for start in range(0, policies, _BATCH))
    first = next(batches)
    with replacing(path) as temporary, pq.ParquetWriter(temporary, first.schema) as writer:
        writer.write_table(first)
        for batch in batches:
            writer.write_table(batch)
