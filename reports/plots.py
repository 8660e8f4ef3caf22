"""Plots as SVG. No user's text goes into one."""

import base64
import io
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

BLUE = "#1f5fa8"
ORANGE = "#d9730d"
GREEN = "#2b7a4b"
GREY = "#aab4bf"
_SIZES = ((1e9, " bn"), (1e6, " m"), (1e3, " k"))


@dataclass(frozen=True)
class Plot:
    """`image` is in base 64."""

    title: str
    image: str
    wide: bool


def _in_words(amount: float, _: object) -> str:
    """As on an axis: 250 k, 1.5 m or 120 bn."""
    size, suffix = next((each for each in _SIZES if abs(amount) >= each[0]), (1, ""))
    return f"{amount / size:z,.6g}{suffix}"


def plot(title: str, across: str, up: str, draw: Callable[[Any], object], wide: bool = False) -> Plot:
    """`draw` is given the axes."""
    from matplotlib.figure import Figure  # slow to import, and most commands draw nothing
    from matplotlib.ticker import FuncFormatter, ScalarFormatter

    figure = Figure(figsize=(10.2, 3.3) if wide else (5, 3.2), layout="constrained")
    axes = figure.subplots()
    axes.set_prop_cycle(color=[BLUE, ORANGE, GREEN, "#7a4fa3", "#55616e"])
    draw(axes)
    axes.set_title(title, loc="left", fontsize=10.5, fontweight="bold")
    axes.set_xlabel(across, fontsize=9)
    axes.set_ylabel(up, fontsize=9)
    axes.tick_params(labelsize=8.5)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e3e8ee", linewidth=0.6)
    axes.set_axisbelow(True)
    for axis in (axes.xaxis, axes.yaxis):
        if isinstance(axis.get_major_formatter(), ScalarFormatter) and max(map(abs, axis.get_view_interval())) >= 1e5:
            axis.set_major_formatter(FuncFormatter(_in_words))
    if axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=False, fontsize=8.5)
    content = io.BytesIO()
    figure.savefig(content, format="svg", metadata={"Date": None, "Creator": None})
    return Plot(title, base64.b64encode(content.getvalue()).decode(), wide)
