"""A valuation's figures as tables and sentences, for the terminal, the page and the workbook."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..engine.life.fast_path import TOO_FEW
from ..schemas.results import Result
from ..schemas.valuation import AMOUNTS, PARTS, Sharing, TypicalChain, ValuationResult
from .tables import Column, Table, amount

_COUNTS = [Column("policies", "Policies", "count"), Column("lives", "Lives", "count")]
_FURTHER = ("technical_reserve", *PARTS, "bonus_potential", "surrender_value")


def _amounts(result: ValuationResult, names: Iterable[str]) -> list[Column]:
    """The columns of those figures that apply to this portfolio."""
    applying = (name for name in names if getattr(result, f"total_{name}") is not None)
    kept = (name for name in applying if result.total_discretionary or name not in PARTS)
    return [Column(name, name.replace("_", " ").capitalize()) for name in kept]


def rows_of(records: Iterable[Result], columns: Sequence[Column]) -> list[list[object]]:
    """A row for each record, whose fields and further keys are named like the columns."""
    return [[fields[column.key] for column in columns] for fields in map(dict, records)]


def group_columns(labels: Iterable[str]) -> list[Column]:
    return [Column(label, label, "text") for label in labels]


def totals_table(result: ValuationResult) -> Table:
    """The reserves and their parts, summed by product and state."""
    columns = [Column("product", "Product", "text"), Column("state", "State", "text"), *_COUNTS]
    columns += _amounts(result, [*AMOUNTS, "technical_reserve", *PARTS])
    note = "Present values. The reserve is benefits plus expenses less premiums."
    return Table("totals", "Reserves by product and state", columns, rows_of(result.totals, columns), note, True)


def group_tables(result: ValuationResult) -> list[Table]:
    """The reserves by group, if `--by` was given."""
    if not result.groups:
        return []
    columns = [*group_columns(result.by), _COUNTS[0], *_amounts(result, ["reserve", *_FURTHER])]
    return [Table("groups", "Reserves by group", columns, rows_of(result.groups, columns), has_total=True)]


def guarantee_tables(result: ValuationResult) -> list[Table]:
    """The technical and the market reserve by guarantee rate, if any policy has one."""
    if not result.guarantees:
        return []
    columns = [
        Column("technical_rate", "Guarantee", "percent"),
        _COUNTS[0],
        Column("technical_reserve", "Technical reserve"),
        Column("reserve", "Market reserve"),
        Column("difference", "Difference"),
        Column("option_cost", "Cost of options"),
        *_amounts(result, _FURTHER[1:]),
    ]
    records = [dict(each) | {"difference": each.reserve - each.technical_reserve} for each in result.guarantees]
    rows = [[record[column.key] for column in columns] for record in records]
    note = (
        "For the policies with a technical basis. The cost of options is how much lower the market reserve would be "
        "if nobody surrendered or stopped the premiums. Bonus potential is found policy by policy."
    )
    return [Table("guarantees", "Reserves by guarantee rate", columns, rows, note, has_total=True)]


def scenario_tables(result: ValuationResult) -> list[Table]:
    """The scenarios side by side, if there are any: by product, and then by any groups."""
    if not result.scenarios:
        return []
    changes = [Column("reserve", "Reserve"), *(Column(f"change {each.name}", each.name) for each in result.scenarios)]
    rows = []
    for name, first in result.scenarios[0].products.items():
        rows.append((name, first.reserve - first.change, *(each.products[name].change for each in result.scenarios)))
    rows.append(("All products", result.total_reserve, *(each.change for each in result.scenarios)))
    note = "Premiums stay as they were, unless a scenario changes them."
    columns = [Column("product", "Product", "text"), *changes]
    tables = [Table("scenarios", "The change in reserve in each scenario", columns, rows, note)]
    if result.groups:
        labels = group_columns(result.by)
        values = zip(rows_of(result.groups, labels), result.groups, strict=True)
        by_group = [[*own, group.reserve, *group.scenarios.values()] for own, group in values]
        tables.append(Table("group_scenarios", "The same by group", [*labels, *changes], by_group, has_total=True))
    return tables


def side_by_side_table(result: ValuationResult, previous: ValuationResult | None) -> Table:
    """The totals, beside those of the last valuation if there is one."""
    columns = [Column("figure", "", "text"), Column("amount", str(result.date or "Amount"))]
    if previous:
        columns += [Column("previous", str(previous.date or "Before")), Column("change", "Change")]
    rows = []
    for figure in _amounts(result, [*AMOUNTS, *_FURTHER, "option_cost"]):
        now, before = (getattr(each, f"total_{figure.key}", None) for each in (result, previous))
        rows.append((figure.heading, now, before, None if before is None else now - before)[: len(columns)])
    counts = f"Policies: {result.policies:,}" + (f", and {previous.policies:,} before." if previous else ".")
    return Table("in_brief", "Present values", columns, rows, counts)


def parts_in_words(guaranteed: float | None, discretionary: float | None, size: float | None = None) -> list[str]:
    """A sentence, if a part of the reserve is discretionary."""
    if guaranteed is None or not discretionary:
        return []
    size = size or max(abs(guaranteed), abs(discretionary))
    return [
        f"Of the reserve, {amount(guaranteed, size)} is guaranteed and {amount(discretionary, size)} discretionary."
    ]


def typical_in_words(found: TypicalChain | None) -> list[str]:
    """A sentence, if the reserve was found on the typical chain too."""
    if found is None or np.isnan(found.reserve):
        return []
    return [f"On a chain with a typical volatility of {1e4 * found.volatility:.0f} bp, it is {amount(found.reserve)}."]


def headline(result: ValuationResult) -> str:
    """The reserve and its sensitivity, in words."""
    sentences = [
        f"Total reserve {amount(result.total_reserve)}.",
        f"A rise of one basis point changes it by {amount(result.basis_point_change)}.",
        *typical_in_words(result.typical_volatility),
        *parts_in_words(result.total_guaranteed, result.total_discretionary),
    ]
    return " ".join(sentences)


def sharing_in_words(sharing: Sharing) -> list[str]:
    """How the policies were solved. Nothing is said of a small portfolio, which takes no time either way."""
    sentences = [f"{count:,} policies {reason}." for reason, count in sharing.reasons.items() if reason != TOO_FEW]
    if sentences:
        sentences.insert(0, "The general solver, which is slower, took these.")
    if sharing.policies:
        error = f"{sharing.worst_difference:.0e} of the gross value"
        sentences.insert(
            0, f"{sharing.policies:,} policies took the fast path, with an estimated error of at most {error}."
        )
    return [" ".join(sentences)] if sentences else []


def key_rate_tables(result: ValuationResult) -> list[Table]:
    """One, if key rates were asked for."""
    columns = [Column("maturity", "Quote, years", "plain"), Column("change", "Reserve")]
    rows: list[tuple[float, ...]] = [(each.maturity, each.change) for each in result.key_rates]
    if result.assets is not None:
        columns += [Column("assets", "Assets"), Column("net", "Reserve less assets")]
        rows = [
            (each.maturity, each.change, each.assets or 0, each.change - (each.assets or 0))
            for each in result.key_rates
        ]
    note = "The change when one of the market's quotes rises by a basis point, and the curve is built again."
    return [Table("key_rates", "Key rates", columns, rows, note, has_total=True)] if rows else []
