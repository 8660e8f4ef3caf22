"""Reads a basis file, and the tables that it names."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from ...engine.errors import InputError, listing, suggest
from ...engine.life import Product
from ...engine.life.products.parser import Vocabulary
from ...engine.life.products.product import ACCOUNT, ENTRY_AGE
from ...schemas.basis import BasisSpec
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


def _unused_parameters(spec: BasisSpec, outlines: Mapping[str, Outline], products: Mapping[str, Product]) -> list[str]:
    """Those that neither their product uses, nor one that extends it."""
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
