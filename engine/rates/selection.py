"""From a grid of fits to the model that policies are valued on."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property

from ..errors import InputError
from . import anchoring, birth_death
from .anchoring import History
from .curve import Curve
from .fit import Candidate, fit_dimension, grow
from .model import RateModel
from .settings import FitSettings
from .swaptions import Swaptions


@dataclass(frozen=True, eq=False)
class Calibration:
    """Every candidate, the one selected, and why.

    Attributes:
        curve: What was fitted.
        settings: How.
        candidates: The best fit in each dimension, smallest first, and then any chain with a given volatility.
        selected: One of them.
        reason: Why, in a sentence.
        warnings: What someone must look at before using the model.
        swaptions: The quotes, if the selected chain was fitted to any.
    """

    curve: Curve
    settings: FitSettings
    candidates: tuple[Candidate, ...]
    selected: Candidate
    reason: str
    warnings: tuple[str, ...]
    swaptions: Swaptions | None = None

    def model_of(self, candidate: Candidate) -> RateModel:
        """A candidate as it would be used: shifted onto the curve, unless the method is the paper's."""
        if candidate.start == birth_death.START:
            guide = _best([fit for fit in self.candidates if fit is not candidate], self.settings.tolerance_bp)
            return birth_death.following(candidate.model, self.model_of(guide), self.curve.maturities)
        return candidate.model if self.settings.method == "paper" else candidate.model.repricing(self.curve)

    @cached_property
    def model(self) -> RateModel:
        """The selected model, ready for valuation."""
        return replace(self.model_of(self.selected), origin=self.curve.origin)


def _best(fits: Sequence[Candidate], tolerance: float) -> Candidate:
    """The smallest within the tolerance, or else the closest."""
    return next((fit for fit in fits if fit.rms_bp <= tolerance), min(fits, key=lambda fit: fit.rms_bp))


def start_from(earlier: Calibration | None, dimension: int) -> RateModel | None:
    """The largest of an earlier calibration's fits that has no more states than this."""
    if earlier is None:
        return None
    fits = [fit for fit in earlier.candidates if fit.dimension <= dimension and fit.start != birth_death.START]
    return fits[-1].model if fits else None


def check_one_anchor(settings: FitSettings, markets: int) -> None:
    """Refuse more than one source of the volatility, given how many `markets` come beside the settings."""
    if markets + (settings.volatility is not None) > 1:
        raise InputError("Give only one of --swaptions, --volatility-from and --volatility.")
    if markets and settings.method == "paper":
        raise InputError("A volatility needs the shift, which method paper omits.")


def _anchored(guide: RateModel, settings: FitSettings, market: Swaptions | History | None) -> anchoring.Anchored | None:
    if isinstance(market, Swaptions):
        return anchoring.to_swaptions(market, guide)
    if isinstance(market, History):
        return anchoring.to_history(market, guide)
    if settings.volatility is None or settings.mean_reversion is None:
        return None
    return anchoring.to_figures(settings.volatility, settings.mean_reversion, guide)


def select(
    curve: Curve, fits: Sequence[Candidate], settings: FitSettings, market: Swaptions | History | None = None
) -> Calibration:
    """Improve the fits by warm starts, then choose among them, or a chain with a volatility from outside."""
    candidates = grow(curve, fits, settings)
    tolerance = settings.tolerance_bp
    warnings = []
    selected = _best(candidates, tolerance)
    if anchored := _anchored(selected.model.repricing(curve), settings, market):
        selected = birth_death.as_candidate(anchored.chain, curve)
        candidates.append(selected)
        warnings += anchored.warnings
        reason = (
            f"{anchored.reason} Its shift carries the whole shape of the curve, so its error before the shift is no "
            "measure of quality."
        )
    elif selected.rms_bp <= tolerance:
        reason = (
            f"Dimension {selected.dimension} is the smallest within the tolerance of {tolerance:g} bp: "
            f"its RMS yield error is {selected.rms_bp:.2f} bp."
        )
    else:
        reason = (
            f"No dimension is within the tolerance of {tolerance:g} bp. Dimension {selected.dimension} is the best, "
            f"with an RMS yield error of {selected.rms_bp:.2f} bp."
        )
        effect = "Reserves carry that error." if settings.method == "paper" else "The shift still reprices the curve."
        warnings.append(f"{reason} {effect}")
    swaptions = market if isinstance(market, Swaptions) else None
    return Calibration(curve, settings, tuple(candidates), selected, reason, tuple(warnings), swaptions)


def calibrate(
    curve: Curve, settings: FitSettings | None = None, threads: int = 1, market: Swaptions | History | None = None
) -> Calibration:
    """Fit every dimension of a grid to a curve, and select a model.

    Args:
        curve: The prices to fit.
        settings: The grid and the rule that selects. By default, the smallest chain within 2 basis points.
        threads: How many dimensions to fit at once. The result does not depend on it.
        market: Swaptions or earlier curves, from which the selected chain takes its volatility.

    >>> curve = Curve([1, 2, 5, 10], [0.98, 0.955, 0.875, 0.75])
    >>> calibrate(curve, FitSettings(dimensions=(2, 3))).model.prices([5]).round(10)
    array([0.875])
    """
    chosen = settings or FitSettings()
    check_one_anchor(chosen, market is not None)
    with ThreadPoolExecutor(threads) as pool:
        fits = list(pool.map(lambda dimension: fit_dimension(curve, dimension, chosen), chosen.dimensions))
    return select(curve, fits, chosen, market)
