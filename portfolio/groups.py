"""Groups: the policies that have the same values in the columns of `--by`."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

from ..data.portfolios.rows import GROUP, group_column
from ..engine.arrays import Array
from ..engine.errors import InputError
from ..schemas.outputs import PAYMENT_COLUMNS
from ..schemas.solvency import GroupStresses
from ..schemas.valuation import GroupRoll, GroupTotal

Group = tuple[str, ...]  # a value for each column
MOST_GROUPS = 500  # each has its own cash flows by payment and year, and a line in the report
_FIGURES = {*GroupTotal.model_fields, *GroupRoll.model_fields, *GroupStresses.model_fields, *PAYMENT_COLUMNS}
_FIGURES = (_FIGURES | {"solved", "solved_value", "option_cost", "net", "tax", "covariance"}) - {"product"}


def label_of(column: str) -> str:
    """Its name in the results, which is its own unless a figure has that."""
    return f"portfolio {column}" if column in _FIGURES else column


def groups_of(batch: pd.DataFrame) -> tuple[Array, list[Group]]:
    """The number of each row's group, and the groups. Without `--by`, all are in one."""
    columns = [name for name in batch if name.startswith(GROUP)]
    if not columns:
        return np.zeros(len(batch), int), [()]
    codes, groups = pd.MultiIndex.from_frame(batch[columns]).factorize()
    return codes, groups.tolist()


def with_few_groups(batches: Iterable[pd.DataFrame], by: Sequence[str]) -> Iterator[pd.DataFrame]:
    """Pass the batches on, and stop if they hold too many groups."""
    seen = set[Group]()
    for batch in batches:
        seen.update(groups_of(batch)[1])
        if len(seen) > MOST_GROUPS:
            widest = max(by, key=lambda name: batch[group_column(name)].nunique())
            raise InputError(
                f"--by {' --by '.join(by)} gives more than {MOST_GROUPS} groups, since {widest!r} has too many values. "
                "Add a column that puts them in bands, or sum the output `valuations` yourself."
            )
        yield batch
