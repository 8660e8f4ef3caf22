"""The layers, the public names, and the manual's examples."""

import ast
import doctest
import importlib
import inspect
import re
import shlex
import tomllib
from functools import cached_property
from pathlib import Path

import pytest
from pydantic import BaseModel

from support import ROOT, write

LAYERS = ["engine", "schemas", "data", "reports", "portfolio", "store", "tasks", "flows", "cli"]
FORBIDDEN = {"engine": {"prefect", "pandas", "pyarrow", "pydantic", "pathlib", "rich"}} | {
    name: {"prefect"} for name in LAYERS[1:6]
}
CODE_CACHE = ROOT / "engine/vector/disk.py", "pathlib"  # the engine's only files hold its own machine code
PUBLIC = [
    f"phaselife.{name}" for name in ("data", "engine.rates", "engine.life", "engine.distribution", "portfolio", "flows")
]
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
                for package, *inner in (name.split(".") for name in names):
                    assert package not in FORBIDDEN.get(layer, ()) or (path, package) == CODE_CACHE, path
                    assert package != "phaselife" or inner[0] in LAYERS[: LAYERS.index(layer) + 1], path


def public_names():
    for module in PUBLIC:
        for name in importlib.import_module(module).__all__:
            found = getattr(importlib.import_module(module), name)
            yield f"{module}.{name}", getattr(found, "fn", found)


def arguments(function):
    shown = inspect.signature(function).parameters.values()
    return ", ".join(
        "*" * (each.kind == each.KEYWORD_ONLY) + each.name + "=" * (each.default is not each.empty) for each in shown
    )


def public_api():
    for name, found in public_names():
        if name.endswith("InputError"):
            yield name
            continue
        is_result = name.endswith(
            ("Valued", "Assessed", "Solvency", "OneYear")
        )  # their fields are promised, and not how they are made
        yield name if is_result else f"{name}({arguments(found)})"
        if is_result:
            fields = getattr(found, "model_fields", None) or found.__dataclass_fields__
            yield from (f"  {field}" for field in fields if not field.startswith("_"))
        if inspect.isclass(found) and not name.endswith("Product"):
            for member, value in inspect.getmembers(found):
                if member.startswith("_") or hasattr(BaseModel, member):
                    continue
                if callable(value):
                    yield f"  {member}({arguments(value)})"
                elif isinstance(value, property | cached_property):
                    yield f"  {member}"


def test_every_public_name_is_documented_and_typed():
    assert [name for name, found in public_names() if not found.__doc__] == []
    assert [layer for layer in LAYERS if not (ROOT / layer / "py.typed").exists()] == []


def test_every_package_is_shipped():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = [path.parent.relative_to(ROOT) for layer in LAYERS for path in (ROOT / layer).rglob("*.py")]
    assert set(listed) == {".".join(["phaselife", *folder.parts]) for folder in [Path(), *folders]}


def test_the_version_is_the_project_s():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert importlib.import_module("phaselife").__version__ == version


def test_the_public_api_is_as_promised():
    """A line may gain optional arguments, and lines may be added. Nothing may be taken away."""
    assert list(public_api()) == Path(__file__).with_name("public_api.txt").read_text().splitlines()


def test_the_docstrings_examples():
    paths = [
        path.relative_to(ROOT).with_suffix("")
        for layer in LAYERS
        for path in (ROOT / layer).rglob("*.py")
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


def is_printed(line, out):
    """Word for word. But a fit differs between processors, so millions need only four digits, or two if rounded."""
    millions = r"-?\d{1,3}(?:,\d{3}){2,}"
    pattern = f"({millions})".join(re.escape(part) for part in re.split(millions, " ".join(line.split())))
    shown = [
        (int(text.replace(",", "")), 0.03 if text.endswith("00,000") else 1e-4) for text in re.findall(millions, line)
    ]
    return any(
        [int(text.replace(",", "")) for text in found.groups()] == [pytest.approx(*each) for each in shown]
        for found in re.finditer(pattern, " ".join(out.split()))
    )


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if any(kind in ("console", "pycon") for _, kind, _ in blocks(page))],
    ids=lambda page: page.name,
)
def test_the_manuals_examples_run(flow_cli, page):
    """`console` blocks must succeed and print the lines shown; `pycon` blocks are doctests. `sh` blocks are not run."""
    names = {}
    for name, kind, text in blocks(page):
        if name:
            write(name, text)
        if kind == "pycon":
            example = doctest.DocTestParser().get_doctest(text, names, page.name, None, 0)
            assert not doctest.DocTestRunner().run(example, clear_globs=False).failed
            names = example.globs
        for example in text.replace("\\\n", "").split("$ phaselife ")[1:] if kind == "console" else ():
            command, *shown = example.splitlines()
            out = flow_cli(*shlex.split(command, comments=True)).out
            assert [line for line in shown if line != "..." and not is_printed(line, out)] == [], out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
