"""Parses and validates a portfolio's rows. A bad row is kept, with its problem, so that none goes uncounted."""

import datetime
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...engine.arrays import Array
from ...engine.errors import InputError, suggest
from ...engine.life.policies import ages_on
from ...schemas.frames import failures
from ...schemas.portfolio import portfolio_schema
from ..basis import Basis
from ..files import values
from ..files.source import FileOptions, Notes
from .columns import identify
from .sources import Chunk, Member, chunks


def parameter_column(name: str) -> str:
    """A parameter's column in a batch, which no other can clash with."""
    return f"parameter {name}"


def _positions(column: pd.Series, names: Sequence[str], empty: int) -> Array:
    """Each cell's position among the names, ignoring case if need be, or -1."""
    codes, spellings = pd.factorize(column)
    folded = [name.strip().casefold() for name in names]
    known = {name: index for index, name in enumerate(folded) if folded.count(name) == 1} | {"": empty}
    return np.array(
        [names.index(each) if each in names else known.get(each.casefold(), -1) for each in spellings], int
    )[codes]


@dataclass
class _Parser:
    chunk: Chunk
    basis: Basis
    date: datetime.date | None
    options: FileOptions
    notes: Notes

    def __post_init__(self) -> None:
        self.parameters = sorted({name for product in self.basis.products.values() for name in product.parameters})
        found = identify([name for name, _ in self.chunk.columns], self.parameters, self.chunk.file, self.notes)
        self.raw = {name: self.chunk.columns[position][1] for name, position in found.items()}
        self.size, self.problems = len(self.chunk.rows), dict[tuple[int, str], str]()

    def text(self, name: str) -> pd.Series:
        return values.texts(self.raw[name]) if name in self.raw else pd.Series([""] * self.size, dtype="str")

    def numbers(self, name: str) -> Array:
        if name not in self.raw:
            return np.full(self.size, np.nan)
        column, decimal = self.raw[name], self.chunk.decimal
        if decimal is None:
            points, commas, either = values.decimal_evidence(column)
            if either and not (points or commas) and not (self.chunk.separator == "," and "." in either):
                raise InputError(
                    f"{self.chunk.file}, column {name}: {either!r} could have a decimal mark or a thousands separator. "
                    "Say which mark the file has with --decimal point or --decimal comma."
                )
            decimal = "comma" if commas > points else "point"
        if decimal == "comma":
            self.notes.assume("The portfolio's decimals follow a comma.")
        numbers, bad = values.numbers(column, decimal)
        self.problems |= {
            (row, name): f"is not a number with a decimal {decimal}; correct it" for row in np.flatnonzero(bad).tolist()
        }
        return numbers

    def ages(self) -> Array:
        ages = self.numbers("age")
        if "birth_date" not in self.raw:
            return ages
        births, bad = values.dates(self.raw["birth_date"], self.options.month_first)
        rows = np.flatnonzero(bad)
        swapped = ~values.dates(self.raw["birth_date"][bad], True)[1] & (not self.options.month_first)
        # Unless some dates can only have the day first, those that read both ways would be silently wrong.
        if swapped.any() and not (values.dates(self.raw["birth_date"], True)[1] & ~bad).any():
            raise InputError(
                f"{self.chunk.source} {self.chunk.rows[rows[swapped][0]]}: the birth date has the month first. "
                "If all do, say so with --births-month-first."
            )
        for row, month_first in zip(rows.tolist(), swapped, strict=True):
            remedy = (
                "if the month comes first, give --births-month-first"
                if month_first
                else "write it as 1984-12-31 or 31-12-1984"
            )
            self.problems[row, "birth_date"] = f"is not a date; {remedy}"
        if not (born := ~np.isnat(births)).any():
            return ages
        if self.date is None:
            raise InputError(
                f"{self.chunk.file} has birth dates, and the model has no date. Give the valuation date with --date."
            )
        exact = ages.copy()
        exact[born] = ages_on(self.date, births[born])
        for row in np.flatnonzero(np.abs(exact - ages) >= 1).tolist():
            self.problems[row, "age"] = (
                f"contradicts the birth date, which gives {exact[row]:.2f} on {self.date}; keep one"
            )
        return exact

    def parse(self) -> pd.DataFrame:
        names, product, state = list(self.basis.products), self.text("product"), self.text("state")
        products, states = _positions(product, names, -1), np.zeros(self.size, int)
        for index, each in enumerate(self.basis.products.values()):
            states[products == index] = _positions(state[products == index], each.states, 0)
        sexes, bad = values.sexes(self.text("sex"))
        needs_sex = np.array([*("sex" in each.names for each in self.basis.products.values()), False])[products]
        self.problems |= {
            (row, "sex"): "is not a sex; write F or M" for row in np.flatnonzero(bad & needs_sex).tolist()
        }
        given = [name for name in self.parameters if name in self.raw]
        counts = self.numbers("count")
        frame = pd.DataFrame(
            {
                "policy_id": self.text("policy_id"),
                "product": pd.Categorical.from_codes(products, pd.Index(names)),
                "state": states,
                "age": self.ages(),
                "sex": sexes,
                "count": np.where(np.isnan(counts), 1.0, counts),
                **{name: self.numbers(name) for name in given},
            }
        )
        for index, each in enumerate(self.basis.products.values()):
            for name in given:
                if (default := each.parameters.get(name)) is not None and frame[name][products == index].isna().any():
                    self.notes.assume(f"Some {each.name} policies have an empty {name}, whose default is {default:g}.")
        reasons = dict[int, list[str]]()
        for (row, name), why in (failures(portfolio_schema(names, given), frame) | self.problems).items():
            if name == "age" and "birth_date" in self.raw and (row, name) not in self.problems:
                if (row, "birth_date") in self.problems:
                    continue
                name = "birth_date" if "age" not in self.raw or pd.notna(self.raw["birth_date"][row]) else name
            cell = values.as_text(self.raw[name][row] if pd.notna(self.raw[name][row]) else None)
            if name in ("product", "state"):
                why += ". " + suggest(
                    cell, names if name == "product" else self.basis.products[names[products[row]]].states
                ).rstrip(".")
            reasons.setdefault(row, []).append(f"{name} {f'{cell[:60]!r} ' if cell else ''}{why}")
        problem = np.full(self.size, "", object)
        problem[list(reasons)] = ["; ".join(each) for each in reasons.values()]
        return frame.rename(columns={name: parameter_column(name) for name in given}).assign(
            product=frame["product"].astype("str").fillna(product),
            source=pd.Categorical.from_codes(np.zeros(self.size, np.int8), pd.Index([self.chunk.source])),
            row=self.chunk.rows,
            problem=pd.array(problem, dtype="str"),
        )


def read_batches(
    files: Sequence[Member], basis: Basis, date: datetime.date | None, options: FileOptions, size: int, notes: Notes
) -> Iterator[pd.DataFrame]:
    """Parsed rows, about `size` at a time. `problem` is empty for a good row; `source` and `row` say where it is."""
    waiting, columns = list[pd.DataFrame](), None
    for chunk in chunks(files, size, options, notes):
        parser = _Parser(chunk, basis, date, options, notes)
        if columns is not None and (differing := columns ^ parser.raw.keys()):
            notes.warn(
                f"Only some of the portfolio's files have {', '.join(sorted(differing))}. In the others, "
                "that is taken as not given."
            )
        columns = set(parser.raw)
        waiting.append(parser.parse())
        if sum(map(len, waiting)) > size / 2:
            yield pd.concat(waiting, ignore_index=True)
            waiting = []
    if waiting:
        yield pd.concat(waiting, ignore_index=True)
    if columns is None:
        raise InputError(f"{files[0][0].name} holds no policies. Check that it is the right file.")
