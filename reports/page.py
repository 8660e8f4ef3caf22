"""One HTML file that needs nothing else."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from .plots import Plot
from .tables import Table


class Link(NamedTuple):
    """To another of our pages, by its address from this one."""

    text: str
    address: str


Part = str | Plot | Table | Link
_TEMPLATES = Environment(
    loader=FileSystemLoader(Path(__file__).parent),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


@dataclass(frozen=True)
class Section:
    """Paragraphs, plots and tables under a heading. Adjacent plots share a row."""

    title: str
    parts: Sequence[Part]


class Verdict(NamedTuple):
    """The outcome of a check, in words."""

    passed: bool
    text: str


@dataclass(frozen=True)
class Page:
    """`figures` are the headline numbers by name. Every text is escaped."""

    title: str
    subtitle: str
    figures: Mapping[str, str]
    warnings: Sequence[str]
    sections: Sequence[Section]
    verdict: Verdict | None = None

    def write(self, path: Path) -> None:
        """The page has no script, and its policy lets it load nothing."""
        path.write_text(_TEMPLATES.get_template("page.html").render(page=self), encoding="utf-8", errors="replace")


def fragment(parts: Sequence[Part]) -> str:
    """HTML for a notebook's cell."""
    return _TEMPLATES.get_template("parts.html").render(parts=parts)
