"""The roll-forward: why a reserve is not what it was.

With Q the old curve's prices after tax, the policies' expected reserve after h years is

    E = (opening reserve - present value of the payments before h) / Q(h)

Unwinding and the expected payments take the opening reserve to E. The same policies, as they now are, are then valued
on the old basis and the old curve's forward rates (experience), on the new curve, and on the new basis.
"""

import datetime
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data.files.source import Notes
from ..data.portfolios.rows import GROUP
from ..engine.arrays import Array
from ..engine.errors import InputError
from ..engine.life.first_period import in_first_period
from ..engine.life.products.policies import Policies, ages_on
from ..engine.life.products.product import AS_PAID_UP, PREMIUM
from ..engine.life.solver.discount import prices_after_tax
from ..engine.life.tally import EXPECTED, PRESENT_VALUE, Tally
from ..engine.life.valuation import value_policies
from ..engine.rates.forward import rolled
from ..schemas.valuation import GroupRoll, RollForward
from .batch import by_product, problems_in
from .groups import Group, groups_of, label_of
from .totals import Figures, summed
from .valuer import Valuer

_CAUSES = ("left", "changed_state", "went_paid_up", "other")
_STEPS = ("opening", "unwinding", "expected_payments", "curve", "basis", "new", "closing")
_Entries = Iterator[tuple[Group, Figures]]


class Side(NamedTuple):
    """A valuation's inputs, and the files of its output `valuations`."""

    valuer: Valuer
    files: Sequence[Path]

    def valued(self) -> pd.DataFrame:
        columns = ["policy_id", "state", "count", "reserve", "solved_value"]
        return pd.concat(pd.read_parquet(path, columns=columns) for path in self.files).set_index("policy_id")


def years_between(start: datetime.date | None, end: datetime.date | None) -> float:
    """From one month's end to another, or from a day to the same in another month, each month is a twelfth."""
    if start is None or end is None:
        return 0.0
    day = datetime.timedelta(days=1)
    if start.day == end.day or (start + day).day == (end + day).day == 1:
        return end.year - start.year + (end.month - start.month) / 12
    return float(ages_on(end, np.array([start], "datetime64[D]"))[0])


def _products(valuer: Valuer, rows: pd.DataFrame, groups: Array) -> Iterator[tuple[Array, Policies]]:
    problems = problems_in(rows, valuer.basis)
    return by_product(rows, valuer.basis, valuer.date, valuer.settings.solve, groups, problems)


def reserves_of(valuer: Valuer) -> pd.Series:
    """The reserve alone, by id, of each policy that is read. It is NaN for one that cannot be valued."""
    valuer = replace(valuer, settings=replace(valuer.settings, key_rates=False))  # this model may have no quotes
    parts = [pd.Series(dtype=float)]
    for rows in valuer.read(Notes()):
        reserves = np.full(len(rows), np.nan)
        for some, policies in _products(valuer, rows, np.zeros(len(rows), int)):
            found = value_policies(
                policies, valuer.model, valuer.settings.solve, Tally.NONE, exact=valuer.settings.exact
            )
            reserves[some[found.valid]] = (found.reserves * policies.count)[found.valid]
        parts.append(pd.Series(reserves, rows["policy_id"].array))
    every = pd.concat(parts)
    return every[~every.index.duplicated()]


def _causes(old: pd.DataFrame, new: pd.DataFrame) -> pd.Series:
    """What happened to each old policy, as a position in `_CAUSES`. A row that stands for fewer lives has left."""
    now = new.reindex(old.index)
    before, after = (each["state"].str.removesuffix(AS_PAID_UP) for each in (old, now))
    has_left = ~(now["count"] >= old["count"])
    went_paid_up = now["state"].str.endswith(AS_PAID_UP) & ~old["state"].str.endswith(AS_PAID_UP)
    changed_state = (before != after) | ((old["state"] != now["state"]) & ~went_paid_up)
    return pd.Series(np.select([has_left, changed_state, went_paid_up], range(3), 3), old.index)


def _rows_valued(valuer: Valuer, valued: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, Array]]:
    """The batches without the rows that were rejected, and each row's position in `valued`."""
    for rows in valuer.read(Notes()):
        positions = valued.index.get_indexer(rows["policy_id"])
        is_valued = (positions >= 0) & (rows["problem"] == "").to_numpy()
        yield rows[is_valued].reset_index(drop=True), positions[is_valued]


def _expected(valuer: Valuer, old: pd.DataFrame, causes: Array, years: float) -> _Entries:
    """The steps on the old portfolio. Each cause's experience starts at minus its policies' expected reserve."""
    solve = valuer.settings.solve
    for rows, positions in _rows_valued(valuer, old):
        codes, groups = groups_of(rows)
        cells = codes * len(_CAUSES) + causes[positions]
        for some, policies in _products(valuer, rows, cells):
            stored = old.iloc[positions[some]]
            name = solve if solve in policies.parameters else PREMIUM
            if name in policies.parameters:
                solved = stored["solved_value"].to_numpy()
                policies = policies.having(name, np.where(np.isnan(solved), policies.parameters[name], solved))
            paid = np.zeros((len(groups) * len(_CAUSES), 2))
            if years:
                found = value_policies(in_first_period(policies, years), valuer.model, exact=valuer.settings.exact)
                for reason in found.problems.values():
                    raise InputError(f"A policy of {policies.product.name!r} cannot be rolled forward: {reason}.")
                for part, figures in found.yearly.parts.items():
                    paid[part.group] += figures[[EXPECTED, PRESENT_VALUE]].sum(axis=1) * (
                        -1 if part.kind == "premium" else 1
                    )
            price = prices_after_tax(valuer.model, policies.product.tax, np.full((1, 1, 1), years)).item()
            openings = np.bincount(cells[some], stored["reserve"])
            counts = np.bincount(cells[some])
            for cell in np.flatnonzero(counts):
                group, cause = divmod(cell, len(_CAUSES))
                payments, value = paid[cell]
                expected = (openings[cell] - value) / price
                yield (
                    groups[group],
                    {
                        "opening": openings[cell],
                        "expected_payments": -payments,
                        "unwinding": expected + payments - openings[cell],
                        _CAUSES[cause]: -expected,
                        f"policies {_CAUSES[cause]}": counts[cell],
                    },
                )


def _actual(valuer: Valuer, new: pd.DataFrame, causes: Array, on_forwards: Array, on_new_curve: Array) -> _Entries:
    """The steps on the new portfolio. A new policy has the cause -1."""
    closing = new["reserve"].to_numpy()
    is_new = causes < 0
    steps = {
        "closing": closing,
        "new": closing * is_new,
        "policies new": 1.0 * is_new,
        "curve": (on_new_curve - on_forwards) * ~is_new,
        "basis": (closing - on_new_curve) * ~is_new,
    }
    steps |= {cause: on_forwards * (causes == number) for number, cause in enumerate(_CAUSES)}
    if not valuer.settings.by:
        yield (), {name: float(values.sum()) for name, values in steps.items()}
        return
    for rows, positions in _rows_valued(valuer, new):
        codes, groups = groups_of(rows[[name for name in rows if name.startswith(GROUP)]])
        sums = {name: np.bincount(codes, values[positions]) for name, values in steps.items()}
        yield from ((group, {name: sums[name][code] for name in sums}) for code, group in enumerate(groups))


def _fields(figures: Figures) -> dict[str, object]:
    parts = {cause: figures.get(cause, 0.0) + 0.0 for cause in _CAUSES}
    counts = {name: int(figures.get(f"policies {name}", 0)) for name in (*_CAUSES, "new")}
    steps = {name: figures.get(name, 0.0) + 0.0 for name in _STEPS}
    return {**steps, "experience": sum(parts.values()), "experience_parts": parts, "policies": counts}


def _grouped_alike(before: Valuer, after: Valuer, remarks: list[str]) -> tuple[Valuer, Valuer]:
    """Both by the later one's columns, if the earlier portfolio has them."""
    by = after.settings.by
    try:
        next(replace(before, settings=replace(before.settings, by=by, batch_size=1000)).read(Notes()))
    except InputError as error:
        remarks.append(f"It is not given by group, since the earlier portfolio cannot be: {error}")
        by = ()
    earlier, later = (replace(each, settings=replace(each.settings, by=by, date=each.date)) for each in (before, after))
    return earlier, later


def rolled_forward(before: Side, after: Side, is_same_basis: bool) -> RollForward:
    """The later side must not be dated before the earlier."""
    remarks = list[str]()
    opening, closing = _grouped_alike(before.valuer, after.valuer, remarks)
    old, new = before.valued(), after.valued()
    years = years_between(opening.date, closing.date)
    causes = _causes(old, new)
    new_causes = causes.reindex(new.index, fill_value=-1).to_numpy()

    old_basis = replace(closing.basis, products={**closing.basis.products, **opening.basis.products})
    revaluing = replace(closing, basis=old_basis, settings=replace(closing.settings, by=()))
    on_new_curve = new["reserve"] if is_same_basis else reserves_of(revaluing).reindex(new.index)
    forwards = rolled(opening.model, years, closing.date)
    on_forwards = reserves_of(replace(revaluing, model=forwards))
    if rejected := len(old.index.intersection(on_forwards.index).difference(new.index)):
        remarks.append(f"Policies that count as having left only because they were now rejected: {rejected:,}.")
    on_forwards = on_forwards.reindex(new.index)
    if lacking := int(((on_forwards + on_new_curve).isna() & (new_causes >= 0)).sum()):
        remarks.append(
            f"{lacking:,} policies cannot be valued on the old basis or curve, so all their change is experience."
        )
    on_new_curve = on_new_curve.fillna(new["reserve"])
    on_forwards = on_forwards.fillna(on_new_curve)
    if not years:
        remarks.append("No time is taken to have passed.")
    if len(old) and not (new_causes >= 0).any():
        remarks.append("No policy has the same id in both portfolios. Check the ids.")

    entries = [
        *_expected(opening, old, causes.to_numpy(), years),
        *_actual(closing, new, new_causes, on_forwards.to_numpy(), on_new_curve.to_numpy()),
    ]
    labels = list(map(label_of, closing.settings.by))
    groups = [
        GroupRoll.model_validate(_fields(figures) | dict(zip(labels, group, strict=True)))
        for group, figures in sorted(summed(entries).items())
        if labels
    ]
    whole = _fields(summed((0, figures) for _, figures in entries)[0])
    details = {
        "dates": [opening.date, closing.date],
        "years": years,
        "by": labels,
        "groups": groups,
        "remarks": remarks,
    }
    return RollForward.model_validate(whole | details)
