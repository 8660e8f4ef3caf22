"""Turns the manual's equations into MathML when its site is built, so that the pages need no script."""

import re

from latex2mathml.converter import convert


def on_page_markdown(markdown: str, **_: object) -> str:
    """The hook that MkDocs calls with each page's text."""
    block = re.compile(r"^```math\n(.*?)^```", re.DOTALL | re.MULTILINE)
    markdown = block.sub(lambda found: f"<p>{convert(found[1], display='block')}</p>", markdown)
    return re.sub(r"\$(\S[^$\n]*)\$", lambda found: convert(found[1]), markdown)
