"""One HTML file that needs nothing else."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jinja2 import Environment, StrictUndefined

from .plots import Plot
from .tables import Table


@dataclass(frozen=True)
class Section:
    """Paragraphs, plots and tables under a heading. Adjacent plots share a row."""

    title: str
    parts: Sequence[str | Plot | Table]


def inputs_table(inputs: Sequence[dict[str, Any]]) -> Table:
    """A run's input files."""
    rows = [(each["role"], each["name"], each["sha256"]) for each in inputs]
    return Table(
        "inputs",
        "Input files",
        {"role": ("Role", "text"), "file": ("File", "text"), "sha256": ("SHA-256", "text")},
        rows,
    )


def write_page(
    path: Path,
    title: str,
    subtitle: str,
    figures: Sequence[tuple[str, str]],
    warnings: Sequence[str],
    sections: Sequence[Section],
    verdict: tuple[bool, str] | None = None,
) -> None:
    """Every text is escaped. The page has no script, and its policy lets it load nothing."""
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    template = environment.from_string(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
    page = template.render(
        title=title, subtitle=subtitle, figures=figures, warnings=warnings, sections=sections, verdict=verdict
    )
    path.write_text(page, encoding="utf-8", errors="replace")
