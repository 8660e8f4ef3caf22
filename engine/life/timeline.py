"""A common set of dates, on which the cash flow of any number of policies is one vector.

Time is cut into panels with four evenly spaced dates each. A present value is shared among its panel's dates by
Lagrange's weights, so a discount factor that is a cubic on each panel is integrated exactly.
"""

import numpy as np

from ..arrays import Array, kernel
from .products.product import MAX_HORIZON

# Panels are quarters from the second year on. Before it they are at most an eighth of their distance from today, so
# that a contract with a month to run is followed as closely as a long one.
_FINEST = 128  # panels a year
_EARLY = [np.arange(8, 16) / per_year for per_year in (_FINEST, 64, 32, 16, 8)]
PANEL_EDGES = np.concatenate([np.arange(8) / _FINEST, *_EARLY, np.arange(2, MAX_HORIZON + 1.25, 0.25)])
_PANEL_AT = np.searchsorted(PANEL_EDGES, np.arange(_FINEST * PANEL_EDGES[-1]) / _FINEST, side="right") - 1
DATES = np.interp(np.arange(3 * len(PANEL_EDGES) - 2) / 3, np.arange(len(PANEL_EDGES)), PANEL_EDGES)


def panel_of(times: Array) -> Array:
    """The number of the panel in which each time lies."""
    return _PANEL_AT[np.minimum((_FINEST * times).astype(int), len(_PANEL_AT) - 1)]


def dates_covering(horizon: float) -> Array:
    """The first of `DATES`, as far as a payment at `horizon` reaches."""
    return DATES[: 3 * _PANEL_AT[int(_FINEST * horizon)] + 4]


def add_to_timeline(times: Array, discounted: Array, weights: Array, totals: Array) -> None:
    """Add present values [cell, node, lane], with a weight for each lane, to `totals`: [date], or [lane, date]."""
    totals = np.atleast_2d(totals)
    _share_out(np.ascontiguousarray(times), np.ascontiguousarray(discounted), weights, PANEL_EDGES, _PANEL_AT, totals)


@kernel
def _share_out(times: Array, discounted: Array, weights: Array, edges: Array, panel_at: Array, totals: Array) -> None:
    for cell in range(times.shape[0]):
        for node in range(times.shape[1]):
            for lane in range(times.shape[2]):
                value = weights[lane] * discounted[cell, node, lane]
                time = times[cell, node, lane]
                row = min(lane, len(totals) - 1)
                panel = panel_at[int(_FINEST * time)]
                x = 3 * (time - edges[panel]) / (edges[panel + 1] - edges[panel])
                totals[row, 3 * panel] -= value * (x - 1) * (x - 2) * (x - 3) / 6
                totals[row, 3 * panel + 1] += value * x * (x - 2) * (x - 3) / 2
                totals[row, 3 * panel + 2] -= value * x * (x - 1) * (x - 3) / 2
                totals[row, 3 * panel + 3] += value * x * (x - 1) * (x - 2) / 6
