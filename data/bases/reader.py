"""Reads a basis file, and the tables that it names."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from ...engine.errors import InputError, listing, suggest
from ...engine.life import Product
from ...schemas.basis import BasisSpec
from ...schemas.documents import validated
from ..files.source import InputFile, Notes
from ..files.text import read_document
from ..tables.reader import read_table
from .layout import PortfolioLayout, layout_of
from .products import ProductBuilder, is_free_name


@dataclass(frozen=True, eq=False)
class Basis:
    """The products that a portfolio may hold. Get it from `read_basis`.

    Attributes:
        name: Its file.
        products: By name.
        assumed: What the readers of its tables assumed.
        warnings: What they found suspect.
        layout: How policy files are read for it.
    """

    name: str
    products: Mapping[str, Product]
    assumed: tuple[str, ...]
    warnings: tuple[str, ...]
    layout: PortfolioLayout = field(default_factory=PortfolioLayout)

    def product(self, name: str) -> Product:
        """The product of this name."""
        if name not in self.products:
            raise InputError(f"{self.name} has no product {name!r}. {suggest(name, self.products)}")
        return self.products[name]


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
    products = {name: ProductBuilder(name, entry, tables, problems).build() for name, entry in spec.products.items()}
    layout = layout_of(spec.portfolio, products, tables, problems)
    if problems:
        raise InputError(listing(f"{file.name} cannot be used:", problems))
    for product in products.values():
        for name in product.parameters.keys() - product.names:
            notes.warn(f"{file.name}, products.{product.name}: no formula uses the parameter {name!r}.")
    return Basis(file.name, products, tuple(notes.assumed), tuple(sorted(notes.warnings)), layout)


def read_basis(path: str | Path) -> Basis:
    """Read the basis file at `path`; docs/basis.md describes it. Its tables are found relative to it."""
    return load_basis(InputFile.at(path), lambda table: InputFile.at(Path(path).parent / table))
