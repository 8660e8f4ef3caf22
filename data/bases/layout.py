"""The `[portfolio]` section of a basis: which of a policy file's columns and codes are ours."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ...engine.errors import suggest
from ...engine.life import Product
from ...engine.life.products.parser import Tables
from ...engine.life.products.table import Lookup
from ...schemas.basis import PortfolioSpec
from ..files.values import SEXES, label

FIXED_COLUMNS = ("policy_id", "person_id", "product", "age", "birth_date", "state", "sex", "count")


@dataclass(frozen=True, eq=False)
class PortfolioLayout:
    """`columns` gives each of ours a heading, a formula or a constant. `tables` are those that a formula may call."""

    columns: Mapping[str, str | float] = field(default_factory=dict)
    codes: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    keep: Mapping[str, str] = field(default_factory=dict)
    header_row: int | None = None
    tables: Tables = field(default_factory=dict)


def valid_values(name: str, products: Mapping[str, Product]) -> list[str]:
    """What a cell of `product`, `state` or `sex` may say."""
    states = list(dict.fromkeys(state for product in products.values() for state in product.states))
    return {"product": list(products), "state": states, "sex": ["F", "M"]}.get(name, [])


def is_valid(name: str, text: str, products: Mapping[str, Product]) -> bool:
    """Whether it is one of those."""
    return label(text) in SEXES if name == "sex" else text in valid_values(name, products)


def layout_of(
    spec: PortfolioSpec, products: Mapping[str, Product], tables: Tables, problems: list[str]
) -> PortfolioLayout:
    """It is only of use if `problems` stays empty."""
    columns = dict(spec.model_extra or {})
    ours = [*FIXED_COLUMNS, *sorted({name for product in products.values() for name in product.parameters})]
    for name in columns.keys() - set(ours):
        problems.append(
            f"portfolio.{name}: this is no column of ours, nor a parameter. "
            f"{suggest(name, [*ours, *PortfolioSpec.model_fields])}"
        )
    for name, codes in spec.codes.items():
        for code, text in codes.items():
            if not is_valid(name, text, products):
                problems.append(
                    f"portfolio.codes.{name}.{code}: there is no {name} {text!r}. "
                    f"{suggest(text, valid_values(name, products))}"
                )
    return PortfolioLayout(
        columns,
        codes={str(name): codes for name, codes in spec.codes.items()},
        keep={heading: str(value) for heading, value in spec.keep.items()},
        header_row=spec.header_row,
        tables={name: table for name, table in tables.items() if isinstance(table, Lookup)},
    )
