"""What someone who signs a valuation must know: its warnings and flags, and when it is refused."""

import datetime
import math

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..engine.arrays import Array
from ..engine.assets import Assets
from ..engine.errors import InputError, listing
from ..engine.rates import RateModel
from ..engine.rates.building.again import Construction
from ..reports.tables import amount
from .totals import Totals
from .typical_chain import typical_flags

MOST_LISTED = 1000  # rejected policies in an error message
NEAR_CAP = (
    "whose account comes near a cap or a floor, so that its side, which is decided without bonus, may be wrong on some "
    "paths (the cross-check of `risk` applies the true cap)"
)
_OFF_ACCOUNT = 1e-3  # of the account: more than rounded benefits and premiums explain
_RECONCILED = 5e-4  # of the gross value. A year's payments are discounted from one mean time, which errs by f^2 / 24.


def differs_from_account(technical_reserve: ArrayLike, account: ArrayLike) -> Array:
    """False where no account is given."""
    return np.abs(np.subtract(technical_reserve, account)) > _OFF_ACCOUNT * np.maximum(np.abs(account), 1)


def date_warnings(model: RateModel, date: datetime.date | None) -> list[str]:
    """A warning if the curve is not that of the valuation date."""
    if model.date and date != model.date:
        return [f"The curve of {model.date} is used as if it were that of the valuation date, {date}."]
    return []


def warnings_of(totals: Totals, model: RateModel, date: datetime.date | None, solve: str) -> list[str]:
    def count(name: str) -> int:
        return int(totals.whole.get(name, 0))

    on_the_market = count("solved") - count("solved_technically")
    counted = [
        (totals.rejected, "that were rejected, and are in none of the figures (see the output `rejected`)"),
        (on_the_market, f"with no {solve} given, which was solved for, so that their reserve is zero"),
        (count("solved_technically"), f"with no {solve} given, which their technical basis then fixed"),
        (count("off_account"), "whose technical reserve is not their account, which is not used (see --solve)"),
        (count("near_cap"), NEAR_CAP),
        (count("solved_negative"), f"whose solved {solve} is negative"),
        (count("negative"), "with negative benefits, premiums or expenses, though amounts are written positive"),
    ]
    warnings = [f"Policies {kind}: {number:,}." for number, kind in counted if number]
    if number := totals.past_curve.policies:
        warnings.append(
            f"Policies that run past the curve's last maturity, {model.last_maturity or 0:g} years, where the chain "
            f"extrapolates: {number:,}. {totals.past_curve.in_words(model)}"
        )
    return warnings + date_warnings(model, date)


def reconciliation_warnings(totals: Totals, discounted: float) -> list[str]:
    """A warning if the yearly cash flows, `discounted` on the published curve, miss the reserve."""
    gross = sum(abs(totals.whole[name]) for name in ("benefits", "premiums", "expenses"))
    if abs(discounted - totals.whole["reserve"]) <= _RECONCILED * gross:
        return []
    return [
        f"The yearly cash flows give {amount(discounted)} on the published curve, which is not the reserve. Whole "
        "years are too coarse for these rates or payments. The reserve itself uses each payment's own date."
    ]


def flags_of(totals: Totals) -> list[str]:
    """What must be looked into before signing."""
    of_curve = totals.past_curve.flags(totals.whole["benefits"])
    return of_curve + typical_flags(totals.typical_chain, totals.using_r.get("benefits", 0.0))


def refusal_of(totals: Totals, rejected: pd.DataFrame, skip_invalid: bool, closing: str = "") -> InputError | None:
    """Bad policies stop a valuation, unless they may be skipped and some good ones are left."""
    sizes = [abs(sums[name]) for sums in totals.cells.values() for name in ("benefits", "premiums", "expenses")]
    with np.errstate(all="ignore"):
        if not math.isfinite(sum(sizes) + sum(np.abs(figures).sum() for figures in totals.flows.values())):
            raise InputError("The portfolio's total is too large to be a number. Check its amounts and counts.")
    count = totals.rejected
    if not count or (skip_invalid and totals.policies):
        return None
    lines = [
        f"{row.place}, policy {row.policy_id!r}, product {row.product!r}: {row.reason}."
        for row in rejected[:MOST_LISTED].itertuples()
    ]
    remedy = "Mend them, or value the others with --skip-invalid." if totals.policies else "Mend them."
    heading = f"{count:,} of {count + totals.policies:,} policies cannot be valued. {remedy}"
    return InputError(f"{listing(heading, lines, MOST_LISTED)}\n{closing}".rstrip())


def asset_warnings(assets: Assets | None, model: RateModel) -> list[str]:
    """On assets that the model values less well than a market would."""
    if assets is None:
        return []
    warnings = []
    if assets.swaptions and model.anchor is None and (model.last_maturity or model.dimension == 1):
        warnings.append(
            "The swaptions' values rest on the chain's volatility, and that is not anchored. Calibrate with "
            "--swaptions or --volatility."
        )
    construction = Construction.of(model.origin)
    if construction and (count := sum(row.maturity > construction.last_liquid for row in assets.rows)):
        warnings.append(
            f"Assets that run past the last liquid maturity, {construction.last_liquid:g} years: {count:,}. They are "
            "valued on the extrapolated curve, as the policies are, and not on the market's long rates."
        )
    return warnings
