"""The layers, the public names, and the manual's examples."""

import ast
import doctest
import importlib
import inspect
import re
import shlex
from pathlib import Path

import pytest

from support import ROOT, write

LAYERS = ["engine", "schemas", "data", "reports", "tasks", "flows", "cli"]
FORBIDDEN = {"engine": {"prefect", "pandas", "pyarrow", "pydantic", "pathlib", "rich"}} | {
    name: {"prefect"} for name in LAYERS[1:4]
}
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_from_those_below(layer):
    for path in (ROOT / layer).rglob("*.py"):
        depth = len(path.relative_to(ROOT).parts)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level >= depth:
                assert node.module.split(".")[0] in LAYERS[: LAYERS.index(layer)], path
            elif isinstance(node, ast.Import | ast.ImportFrom) and not getattr(node, "level", 0):
                names = [node.module] if isinstance(node, ast.ImportFrom) else [each.name for each in node.names]
                assert not {name.split(".")[0] for name in names} & {"phaselife", *FORBIDDEN.get(layer, ())}, path


def public_api():
    def arguments(function):
        shown = inspect.signature(function).parameters.values()
        return ", ".join(
            "*" * (each.kind == each.KEYWORD_ONLY) + each.name + "=" * (each.default is not each.empty)
            for each in shown
        )

    for module in (
        "phaselife.data",
        "phaselife.engine.rates",
        "phaselife.engine.life",
        "phaselife.engine.distribution",
    ):
        for name in importlib.import_module(module).__all__:
            found = getattr(importlib.import_module(module), name)
            yield f"{module}.{name}" + ("" if name == "InputError" else f"({arguments(found)})")
            for member, value in (
                inspect.getmembers(found) if inspect.isclass(found) and name not in ("InputError", "Product") else ()
            ):
                if not member.startswith("_") and (callable(value) or isinstance(value, property)):
                    yield f"  {member}" + (f"({arguments(value)})" if callable(value) else "")


def test_the_public_api_is_as_promised():
    """A line may gain optional arguments, and lines may be added. Nothing may be taken away."""
    assert list(public_api()) == Path(__file__).with_name("public_api.txt").read_text().splitlines()


def test_the_docstrings_examples():
    paths = [
        path.relative_to(ROOT).with_suffix("")
        for path in ROOT.glob("engine/**/*.py")
        if ">>>" in path.read_text(encoding="utf-8")
    ]
    results = [doctest.testmod(importlib.import_module(".".join(["phaselife", *path.parts]))) for path in paths]
    assert [(each.failed, each.attempted > 0) for each in results] == [(0, True)] * len(paths)
    assert paths


def blocks(page):
    """Each fenced block, with its language and the file that the sentence before it says to save it as."""
    return re.findall(
        r"(?:as `([\w.-]+)`:\n\n)?^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if any(kind in ("console", "pycon") for _, kind, _ in blocks(page))],
    ids=lambda page: page.name,
)
def test_the_manuals_examples_run(flow_cli, page):
    """`console` blocks must succeed and print the lines shown; `pycon` blocks are doctests. `sh` blocks are not run."""
    for name, kind, text in blocks(page):
        if name:
            write(name, text)
        if kind == "pycon":
            assert (
                not doctest.DocTestRunner()
                .run(doctest.DocTestParser().get_doctest(text, {}, page.name, None, 0))
                .failed
            )
        for example in text.replace("\\\n", "").split("$ phaselife ")[1:] if kind == "console" else ():
            command, *shown = example.splitlines()
            out = flow_cli(*shlex.split(command, comments=True)).out
            assert [line for line in shown if line not in out] == [], out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
