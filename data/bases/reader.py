"""Reads a basis file, and the tables that it names."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ...engine.errors import InputError, listing, suggest
from ...engine.life import Product
from ...engine.life.products.formula import Evaluator
from ...engine.life.products.parser import Vocabulary
from ...engine.life.products.product import ACCOUNT, ENTRY_AGE, MAX_HORIZON, Longevity
from ...schemas.basis import BasisSpec, LongevitySpec
from ...schemas.documents import validated
from ...schemas.options import FilePath
from ..files.source import InputFile, Notes
from ..files.text import read_document
from ..tables.reader import read_table
from .formulas import FormulaReader, is_free_name
from .layout import PortfolioLayout, layout_of
from .options import without_dividend
from .outline import Outline, outline_of
from .products import ProductBuilder

_LARGEST_STEP = 0.15  # of the logarithm of mortality in a year: beyond it, the walk needs more nodes than it has


@dataclass(frozen=True, eq=False)
class Basis:
    """The products that a portfolio may hold. Get it from `read_basis`.

    Attributes:
        name: Its file.
        products: By name.
        assumed: What the readers of its tables assumed.
        warnings: What they found suspect.
        layout: How policy files are read for it.
        currency: That of its amounts, if it names one.
    """

    name: str
    products: Mapping[str, Product]
    assumed: tuple[str, ...]
    warnings: tuple[str, ...]
    layout: PortfolioLayout = field(default_factory=PortfolioLayout)
    currency: str | None = None

    def product(self, name: str) -> Product:
        """The product of this name."""
        if name not in self.products:
            raise InputError(f"{self.name} has no product {name!r}. {suggest(name, self.products)}")
        return self.products[name]


def _products(outlines: Mapping[str, Outline], reader: FormulaReader) -> dict[str, Product]:
    products = {}
    for name, outline in outlines.items():
        technical = outline.spec.technical
        basis = None
        if technical and technical.product not in outlines:
            problem = f"There is no product {technical.product!r}. {suggest(technical.product, outlines)}"
            reader.note(f"products.{name}.technical.product", problem)
        elif technical and outlines[technical.product].spec.technical:
            reader.note(f"products.{name}.technical.product", "Name a product that has no technical basis itself.")
        elif technical:
            first_order = outlines[technical.product]
            basis = first_order, ProductBuilder(first_order, reader, None).build()
        products[name] = ProductBuilder(outline, reader, basis).build()
    return products


def _with_longevity(products: dict[str, Product], spec: LongevitySpec, reader: FormulaReader) -> dict[str, Product]:
    """The walk goes to each product that has a death."""
    loading = reader.of_product((), has_technical_basis=False).formula(
        "longevity.loading", spec.loading, without=("r", "sex", "year", ENTRY_AGE)
    )
    ages, times = np.meshgrid(np.arange(121.0), np.arange(MAX_HORIZON))
    if not reader.problems:
        largest = np.abs(Evaluator({"age": ages, "t": times}.__getitem__)(loading)).max()
        if not spec.step * largest <= _LARGEST_STEP:
            problem = (
                f"Times the step, it must stay within {_LARGEST_STEP} at all ages up to 120. It is usually 0 to 1."
            )
            reader.note("longevity.loading", problem)
    mortal = [each for each in products.values() if any(move.risk == "mortality" for move in each.transitions)]
    if not mortal:
        reader.note(
            "longevity", 'No transition has risk = "mortality", so it would move nothing. Add that to each death.'
        )
    walk = Longevity(spec.step, loading) if spec.step else None
    return products | {each.name: replace(each, longevity=walk) for each in mortal}


def _unused_parameters(spec: BasisSpec, outlines: Mapping[str, Outline], products: Mapping[str, Product]) -> list[str]:
    """A warning for each parameter that neither its product uses, nor one that extends it."""
    warnings = []
    for name, entry in spec.products.items():
        used = {word for heir in outlines.values() if name in heir.lineage for word in products[heir.name].names}
        used |= {ACCOUNT, ENTRY_AGE} if products[name].technical else set()
        for parameter in {*entry.parameters, *entry.required} - used:
            warnings.append(f"products.{name}: no formula uses the parameter {parameter!r}.")
    return warnings


def load_basis(file: InputFile, locate: Callable[[str], InputFile]) -> Basis:
    """`locate` finds a table's file by the path that the basis gives."""
    spec = validated(BasisSpec, read_document(file, "TOML"), file.name)
    notes = Notes()
    problems = list[str]()
    tables = {}
    for name, table in spec.tables.items():
        try:
            if not is_free_name(name):
                raise InputError("This name is taken, or is not made of letters, digits and _. Rename the table.")
            tables[name] = read_table(name, table, locate, notes)
        except InputError as error:
            raise InputError(f"{file.name}, tables.{name}: {error}") from None
    try:
        outlines = {name: outline_of(name, spec.products) for name in spec.products}
    except InputError as error:
        raise InputError(f"{file.name}, {error}") from None
    reader = FormulaReader(Vocabulary((), tables, spec.formulas), problems)
    reader.check_named_formulas({name for outline in outlines.values() for name in outline.parameters})
    products = {} if problems else _products(outlines, reader)
    if products and spec.longevity:
        products = _with_longevity(products, spec.longevity, reader)
    layout = layout_of(spec.portfolio, products, tables, problems) if products else PortfolioLayout()
    if problems:
        raise InputError(listing(f"{file.name} cannot be used:", problems))
    for warning in _unused_parameters(spec, outlines, products):
        notes.warn(f"{file.name}, {warning}")
    for name, product in products.items():
        if states := without_dividend(product):
            notes.warn(
                f"{file.name}, products.{name}.dividend: nothing that it buys is left in {', '.join(states)}, "
                "so it adds nothing there. If it should, name that state's benefit in buys."
            )
    return Basis(file.name, products, tuple(notes.assumed), tuple(sorted(notes.warnings)), layout, spec.currency)


def read_basis(path: FilePath) -> Basis:
    """Read the basis file at `path`; docs/basis.md describes it. Its tables are found relative to it."""
    return load_basis(InputFile.at(path), lambda table: InputFile.at(Path(path).parent / table))
