"""What a user may say about building a curve, checked, and the curve that follows."""

import datetime
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..curve import Curve, Extrapolation, Method, Origin
from . import smoothing_point
from .extrapolation import LAST_YEAR, Extended, adjusted, extended, market_of, with_whole_years
from .instruments import Instruments
from .published import ReadBack, read_back

# Anything outside these ranges is a percentage, or basis points.
_RANGES = {
    "cra": (-0.01, 0.01, "a fraction, such as 0.001 for 10 bp"),
    "ufr": (-0.01, 0.1, "a fraction, such as 0.033 for 3.3 %"),
    "add_va": (-0.02, 0.05, "a fraction, such as 0.0017 for 17 bp"),
    "llfr": (-0.05, 0.2, "a fraction, such as 0.0321"),
    "alpha": (0.01, 2.0, "a speed from 0.01 to 2, such as 0.11"),
    "convergence": (1.0, 200.0, "the convergence point in years from today, such as 60"),
    "last_liquid": (0.01, 200.0, "a maturity in years, such as 20"),
    "coupons": (1, 13, "from 1 to 13 a year"),
}
_TAKEN_BY: dict[str, tuple[Method, ...]] = {
    "ufr": ("smith-wilson", "smoothing-point"),
    "alpha": ("smith-wilson", "smoothing-point"),
    "convergence": ("smith-wilson",),
    "llfr": ("smoothing-point",),
    "llfr_weights": ("smoothing-point",),
    "add_va": ("smith-wilson", "smoothing-point", "flat"),
}
_ROUNDED_WEIGHTS = 0.021  # by which published weights may miss a sum of 1
# The regulator's convergence point is this many years after the last liquid one, and no earlier than the second.
_CONVERGENCE_PERIOD = 40.0
_EARLIEST_CONVERGENCE = 60.0
# For the euro, the quote before the smoothing point is so many years earlier, and most weight lies so many later.
_USUAL_STEP = 5.0
_USUAL_REACH = 10.0
_SAME_MATURITY = 1e-6


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


class Built(NamedTuple):
    """A curve with its origin, and sentences on how it was made."""

    curve: Curve
    assumed: list[str]
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """Its fields are the options under "Building the curve" in docs/options.md."""

    coupons: int | None = None
    cra: float | None = None
    last_liquid: float | None = None
    extrapolate: Method | None = None
    ufr: float | None = None
    convergence: float | None = None
    alpha: float | None = None
    llfr_weights: tuple[tuple[float, float], ...] | Mapping[float, float] = ()
    add_va: float | None = None
    llfr: float | None = None

    def _check(self) -> None:
        """Refuse what is wrong whatever the quotes, and put the weights in order."""
        if self.extrapolate not in (None, *_TAKEN_BY["add_va"]):
            raise InputError(f"--extrapolate: give {' or '.join(_TAKEN_BY['add_va'])}.")
        for name, (low, high, form) in _RANGES.items():
            if getattr(self, name) is not None and not low <= getattr(self, name) <= high:
                raise InputError(f"{_flag(name)}: give {form}; got {getattr(self, name):g}.")
        weights = tuple(sorted((float(years), float(weight)) for years, weight in dict(self.llfr_weights).items()))
        object.__setattr__(self, "llfr_weights", weights)
        for name, methods in _TAKEN_BY.items():
            is_given = bool(weights) if name == "llfr_weights" else getattr(self, name) is not None
            if is_given and self.extrapolate not in methods:
                raise InputError(
                    f"{_flag(name)} goes with --extrapolate {' or '.join(methods)}. Give that, or neither."
                )
        shares = [weight for _, weight in weights]
        is_whole = abs(sum(shares) - 1) < _ROUNDED_WEIGHTS
        if weights and not (min(shares) >= 0 and (is_whole or (len(shares) == 1 and shares[0] < 1))):
            raise InputError(f"--llfr-weights: give fractions that sum to 1; these sum to {sum(shares):g}.")
        if self.extrapolate == "smoothing-point" and not weights:
            raise InputError(
                "--extrapolate smoothing-point needs --llfr-weights, such as 20=0.33,25=0.12,30=0.48,40=0.04,50=0.03. "
                "The first maturity is the smoothing point. For a published curve, the first entry is enough."
            )


def liquid(recipe: Recipe, maturities: Array) -> Array:
    """Which of some increasing maturities count."""
    is_liquid = (maturities > 0) & (maturities <= (recipe.last_liquid or np.inf) + _SAME_MATURITY)
    if not is_liquid.any():
        raise InputError(f"--last-liquid: no quote is as short as {recipe.last_liquid:g} years. Give a later one.")
    return is_liquid


def _extrapolation(recipe: Recipe, method: Method, maturities: Array) -> Extrapolation:
    if method == "flat":
        return Extrapolation(method)
    if recipe.ufr is None:
        raise InputError(f"--extrapolate {method} needs the ultimate forward rate. Give --ufr, such as 0.033.")
    last = float(maturities[-1])
    if method == "smith-wilson":
        convergence = recipe.convergence or max(last + _CONVERGENCE_PERIOD, _EARLIEST_CONVERGENCE)
        if convergence <= last or (last > _EARLIEST_CONVERGENCE and recipe.last_liquid is None):
            raise InputError(
                f"The quotes run to {last:g} years, which leaves no room to converge. Say where the liquid ones "
                "end with --last-liquid, or give a later --convergence."
            )
        return Extrapolation(method, recipe.ufr, convergence, recipe.alpha)

    weights = tuple(dict(recipe.llfr_weights).items())
    if recipe.llfr is not None or sum(weight for _, weight in weights) < 1 - _ROUNDED_WEIGHTS:
        raise InputError(
            f"--llfr-weights: give fractions that sum to 1. One weight, or --llfr, needs a published curve of zero "
            f"rates that reaches {weights[0][0]:g} years."
        )
    for maturity, _ in weights:
        if np.abs(maturities - maturity).min() > _SAME_MATURITY:
            raise InputError(f"--llfr-weights: there is no liquid quote at {maturity:g} years. Add it, or drop it.")
    before = float(maturities[maturities < weights[0][0] - _SAME_MATURITY].max(initial=0))
    return Extrapolation(method, recipe.ufr, alpha=recipe.alpha, llfr_weights=weights, quote_before=before)


def on_published(recipe: Recipe, curve: Curve, alphas: Sequence[float]) -> Built | None:
    """By the method of 2027, if the curve was made by it or its LLFR is given. None if it is to be taken as quotes."""
    weights = list(dict(recipe.llfr_weights).items())
    point, first = weights[0]
    lacks_weights = first < 1 - _ROUNDED_WEIGHTS and len(weights) == 1
    if recipe.ufr is None or curve.maturities[-1] < point:
        return None
    found = read_back(curve, point, recipe.ufr, [recipe.alpha] if recipe.alpha else alphas, recipe.llfr)
    assumed = []
    if recipe.llfr is not None:
        found = found or ReadBack(0.0, recipe.llfr, recipe.alpha or alphas[0])
    elif found and found.fits:
        assumed.append("The last liquid forward rate is read back from the curve's own long rates; see --llfr.")
    elif lacks_weights:
        raise InputError(
            "The last liquid forward rate cannot be read back, since the long rates do not follow the method of 2027 "
            "with this --ufr and --alpha. Correct those, or give --llfr, or all of --llfr-weights."
        )
    else:
        return None
    if lacks_weights:
        weights.append((point + _USUAL_REACH, 1 - first))
    times = with_whole_years(
        np.union1d(curve.maturities[curve.maturities < point], [each for each, _ in weights]),
        weights[-1][0] + _SAME_MATURITY,
    )
    market = Curve(times, smoothing_point.prices(curve, times, point, found.llfr, recipe.ufr, found.alpha))
    before = max(point - _USUAL_STEP, 0.0)
    gap = found.llfr - smoothing_point.last_liquid_forward(market, weights, before)
    extrapolation = Extrapolation("smoothing-point", recipe.ufr, 0.0, found.alpha, tuple(weights), before, gap)
    made = _extended(recipe, extrapolation, Instruments.bonds(market), curve.date)
    warning = (
        f"The curve's own long rates lie up to {1e4 * found.gap:.1f} bp from these. Check --llfr, --ufr and --alpha."
    )
    return Built(made.curve, assumed + made.assumed, () if found.fits else (warning,))


def built(recipe: Recipe, instruments: Instruments, date: datetime.date | None) -> Built:
    """From the liquid instruments. The credit adjustment is already in their prices."""
    if recipe.extrapolate is None:
        times = with_whole_years(instruments.dates, instruments.dates[-1])
        curve = Curve(times, instruments.bootstrapped().prices_at(times), date)
        return Built(curve, ["The forward rate is constant between the quotes."])

    return _extended(recipe, _extrapolation(recipe, recipe.extrapolate, instruments.maturities), instruments, date)


def _extended(
    recipe: Recipe, extrapolation: Extrapolation, instruments: Instruments, date: datetime.date | None
) -> Built:
    basic = extended(extrapolation, instruments)
    market = market_of(extrapolation, instruments, basic.curve)
    coupons = (recipe.coupons or 1) if instruments.are_swaps else None
    quoted = tuple(instruments.maturities.tolist())
    origin = Origin(market=market, extrapolation=extrapolation, quoted=quoted, coupons=coupons, alpha=basic.alpha)
    assumed = list(_in_words(extrapolation, basic, instruments.maturities[-1]))
    if recipe.add_va is None:
        return Built(replace(basic.curve, date=date, origin=origin), assumed)

    with_va = adjusted(extrapolation, market, recipe.add_va)
    with_alpha = f", with alpha {with_va.alpha:.6g}" if with_va.alpha else ""
    assumed.append(
        f"A volatility adjustment (VA) of {1e4 * recipe.add_va:.6g} bp is added to the liquid part, which is then "
        f"extrapolated again{with_alpha}."
    )
    origin = Origin(
        has_va=True, basic=replace(basic.curve, date=date, origin=origin), alpha=with_va.alpha, va=recipe.add_va
    )
    return Built(replace(with_va.curve, date=date, origin=origin), assumed)


def _in_words(extrapolation: Extrapolation, found: Extended, last: float) -> Iterator[str]:
    towards = f"to {LAST_YEAR} years towards an ultimate forward rate of {100 * extrapolation.ufr:.6g} %"
    if extrapolation.method == "flat":
        yield f"The last forward rate goes on from {last:g} years to {LAST_YEAR}."
    elif found.llfr is None:
        yield f"Smith-Wilson extrapolates from {last:g} years {towards}, with alpha {found.alpha:.6g}."
        if extrapolation.alpha is None:
            yield f"That is the least alpha that converges by {extrapolation.convergence:g} years."
    else:
        yield (
            f"The method of 2027 extrapolates from {extrapolation.llfr_weights[0][0]:g} years {towards}, with alpha "
            f"{found.alpha:.6g} and a last liquid forward rate of {100 * found.llfr:.4f} %."
        )
