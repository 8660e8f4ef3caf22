"""Parses and validates a portfolio's rows. A bad row is kept, with its problem, so that none goes uncounted."""

import datetime
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...engine.arrays import Array
from ...engine.errors import InputError, suggest
from ...engine.life.products.formula import Evaluator, Formula
from ...engine.life.products.policies import ages_on
from ...engine.life.products.product import DURATION, PAID_UP
from ...schemas.frames import failures
from ...schemas.portfolio import portfolio_schema
from ..bases.reader import Basis
from ..files import values
from ..files.source import FileOptions, Notes
from .chunk import Chunk
from .columns import VALUATION_DATE, identify, needed_position, parameters_of, position_of
from .persons import PERSON
from .sources import Portfolio

GROUP = "group "


def parameter_column(name: str) -> str:
    """A parameter's column in a batch, which no other can clash with."""
    return f"parameter {name}"


def group_column(name: str) -> str:
    """The name, in a batch, of a column that the results are given by."""
    return f"{GROUP}{name}"


def _positions(spellings: Sequence[str], names: Sequence[str], empty: int) -> Array:
    """Each spelling's position among the names, ignoring case if need be, or -1."""
    folded = [name.strip().casefold() for name in names]
    known = {name: index for index, name in enumerate(folded) if folded.count(name) == 1} | {"": empty}
    return np.array([names.index(text) if text in names else known.get(text.casefold(), -1) for text in spellings], int)


@dataclass
class _Parser:
    chunk: Chunk
    basis: Basis
    date: datetime.date | None
    options: FileOptions
    notes: Notes
    by: Sequence[str]
    before: int  # the number of policies in earlier chunks

    def __post_init__(self) -> None:
        self.products = list(self.basis.products.values())
        self.parameters = parameters_of(self.basis)
        self.size = len(self.chunk.rows)
        self.has_counts: bool | None = None  # whether any row has one, if there is such a column
        self.problems = dict[tuple[int, str], str]()
        columns = identify(self.chunk, self.basis, self.notes, self.by)
        self.raw = {name: self.chunk.column(position) for name, position in columns.positions.items()}
        self.raw |= {
            name: pd.Series([value]).repeat(self.size).reset_index(drop=True)
            for name, value in columns.constants.items()
        }
        self.raw |= {name: self.computed(name, formula, columns.inputs) for name, formula in columns.formulas.items()}
        self.given = set(self.raw)
        if "policy_id" not in self.raw:
            self.raw["policy_id"] = pd.Series(self.before + 1 + np.arange(self.size))
        for name, codes in self.basis.layout.codes.items():
            if name in self.raw:
                positions, spellings = values.coded(self.raw[name])
                self.raw[name] = pd.Series(values.spelt_out(positions, [codes.get(text, text) for text in spellings]))

    def today(self) -> pd.Series:
        if self.date is None:
            raise InputError(f"The basis uses {VALUATION_DATE}, and the model has no date. Give it with --date.")
        return pd.Series(np.full(self.size, self.date, "datetime64[D]"))

    def as_numbers(self, word: str, column: pd.Series) -> tuple[Array, Array]:
        """A formula's input, and its unreadable cells. A date is a year with a fraction, a man is 1, and so is yes."""
        numbers, bad = values.numbers(column, self.mark(word, column))
        if np.isfinite(numbers).any() or not bad.any():
            return numbers, bad
        days = values.dates(column, self.options.month_first)[0]
        years = days.astype("datetime64[Y]")
        starts, ends = (each.astype("datetime64[D]") for each in (years, years + np.timedelta64(1, "Y")))
        dated = years.astype(float) + 1970 + (days - starts) / (ends - starts)
        best = max(dated, values.sexes(column)[0], values.truths(column), key=lambda each: np.isfinite(each).sum())
        return best, bad & np.isnan(best)

    def computed(self, name: str, formula: Formula, positions: dict[str, int]) -> pd.Series:
        """A formula over the file's columns. Where all of those are empty, so is the result."""
        inputs = {}
        for word in formula.names:
            column = self.chunk.column(positions[word]) if word in positions else self.today()
            numbers, bad = self.as_numbers(word, column)
            inputs[word] = numbers
            for row in np.flatnonzero(bad).tolist():
                self.problems[row, name] = (
                    f"needs a number or a date in {word}, not {values.as_text(column[row])[:40]!r}"
                )
        result = np.broadcast_to(Evaluator(inputs.__getitem__)(formula), self.size)
        all_empty = np.isnan(list(inputs.values())).all(axis=0) & bool(inputs)
        for row in np.flatnonzero(~np.isfinite(result) & ~all_empty).tolist():
            self.problems.setdefault((row, name), f"is undefined by its formula; check {', '.join(sorted(inputs))}")
        return pd.Series(result)

    def mark(self, name: str, column: pd.Series) -> values.Decimal:
        decimal = self.chunk.decimal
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
        return decimal

    def numbers(self, name: str) -> Array:
        if name not in self.raw:
            return np.full(self.size, np.nan)
        column = self.raw[name]
        decimal = self.mark(name, column)
        numbers, bad = values.numbers(column, decimal)
        wanted = f"a number with a decimal {decimal}"
        if name == PAID_UP:
            numbers = np.where(bad, values.truths(column), numbers)
            bad &= np.isnan(numbers)
            wanted = "true or false"
        self.problems |= {(row, name): f"is not {wanted}; correct it" for row in np.flatnonzero(bad).tolist()}
        return numbers

    def counts(self) -> Array:
        """Among rows that give a number of lives, one that gives none is no single life."""
        counts = self.numbers("count")
        is_empty = np.isnan(counts)
        if "count" in self.raw:
            self.has_counts = not is_empty.all()
        for row in np.flatnonzero(is_empty & ~is_empty.all()).tolist():
            self.problems.setdefault((row, "count"), "is empty; give the number of lives, which may be 1")
        return np.where(is_empty, 1.0, counts)

    def births(self) -> Array:
        column = self.raw["birth_date"]
        births, bad = values.dates(column, self.options.month_first)
        rows = np.flatnonzero(bad)
        swapped = ~values.dates(column[bad], month_first=True)[1] & (not self.options.month_first)
        # Unless some dates can only have the day first, those that read both ways would be silently wrong.
        if swapped.any() and not (values.dates(column, month_first=True)[1] & ~bad).any():
            raise InputError(
                f"{self.chunk.source} {self.chunk.rows[rows[swapped][0]]}: the birth date has the month first. "
                "If all do, say so with --births-month-first."
            )
        for row in rows[swapped].tolist():
            self.problems[row, "birth_date"] = "is not a date; if the month comes first, give --births-month-first"
        for row in rows[~swapped].tolist():
            self.problems[row, "birth_date"] = "is not a date; write it as 1984-12-31 or 31-12-1984"
        return births

    def ages(self) -> Array:
        ages = self.numbers("age")
        if "birth_date" not in self.raw:
            return ages
        births = self.births()
        born = ~np.isnat(births)
        if not born.any():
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

    def states(self, products: Array) -> Array:
        if "state" not in self.raw:
            return np.zeros(self.size, int)
        codes, spellings = values.coded(self.raw["state"])
        by_product = [_positions(spellings, product.states, empty=0) for product in self.products]
        return np.array([*by_product, np.zeros(len(spellings), int)])[products, codes]  # the last is for -1

    def sexes(self, products: Array) -> Array:
        if "sex" not in self.raw:
            return np.full(self.size, np.nan)
        sexes, bad = values.sexes(self.raw["sex"])
        needed = np.isin(products, [index for index, product in enumerate(self.products) if "sex" in product.names])
        self.problems |= {
            (row, "sex"): "is not a sex; write F or M, or map it under [portfolio.codes] in the basis"
            for row in np.flatnonzero(bad & needed).tolist()
        }
        return sexes

    def group(self, name: str) -> pd.Series:
        """As text: the file's column with this heading, or else the one of ours that has this name."""
        position = position_of(self.chunk, name)
        if position is None and name not in self.raw:
            raise InputError(f"--by: {self.chunk.file} has no column {name!r}. {suggest(name, self.chunk.headings)}")
        return values.texts(self.raw[name] if position is None else self.chunk.column(position))

    def note_defaults(self, frame: pd.DataFrame, given: list[str], products: Array) -> None:
        empty = {name: np.bincount(products + 1, frame[name].isna(), len(self.products) + 1)[1:] for name in given}
        for index, product in enumerate(self.products):
            for name in given:
                default = product.parameters.get(name)
                if default is not None and empty[name][index]:
                    self.notes.assume(
                        f"Some {product.name} policies have an empty {name}, whose default is {default:g}."
                    )

    def warn_of_durations(self, frame: pd.DataFrame, products: Array) -> None:
        """A life that has left its first state, and gives no duration, would start its waiting period again."""
        is_unknown = frame[DURATION].isna().to_numpy() if DURATION in frame else True
        for index, product in enumerate(self.products):
            for state in set(product.clocked_states) - {0}:
                if np.any((products == index) & (frame["state"].to_numpy() == state) & is_unknown):
                    self.notes.warn(
                        f"Some {product.name} policies are {product.states[state]} and give no duration, so they are "
                        "taken to have become so today. That state's payments depend on it: fill in the column "
                        "duration."
                    )

    def explained(self, row: int, name: str, why: str, product: int) -> str | None:
        """A cell's problem in words. An age that is missing for a bad birth date needs none of its own."""
        if name == "age" and "birth_date" in self.raw and (row, name) not in self.problems:
            if (row, "birth_date") in self.problems:
                return None
            if "age" not in self.raw or pd.notna(self.raw["birth_date"][row]):
                name = "birth_date"
        cell = values.as_text(self.raw[name][row]) if pd.notna(self.raw[name][row]) else ""
        if name in ("product", "state"):
            valid = list(self.basis.products) if name == "product" else self.products[product].states
            why += ". " + suggest(cell, valid).rstrip(".")
        return f"{name} {cell[:60]!r} {why}" if cell else f"{name} {why}"

    def reasons(self, frame: pd.DataFrame, given: list[str], products: Array) -> pd.api.extensions.ExtensionArray:
        """Each row's problems in words, or "" if it has none."""
        found = failures(portfolio_schema(given), frame) | self.problems
        by_row = dict[int, list[str]]()
        for (row, name), why in found.items():
            if reason := self.explained(row, name, why, products[row]):
                by_row.setdefault(row, []).append(reason)
        codes = np.zeros(self.size, int)
        codes[list(by_row)] = 1 + np.arange(len(by_row))
        return values.spelt_out(codes, ["", *map("; ".join, by_row.values())])

    def parse(self) -> pd.DataFrame:
        names = list(self.basis.products)
        codes, spellings = values.coded(self.raw["product"])
        positions = _positions(spellings, names, empty=-1)
        products = positions[codes]
        mended = [names[at] if at >= 0 else text for at, text in zip(positions, spellings, strict=True)]
        sexes = self.sexes(products)
        counts = self.counts()
        given = [name for name in self.parameters if name in self.raw]
        frame = pd.DataFrame(
            {
                "policy_id": values.texts(self.raw["policy_id"]),
                "product": pd.Categorical.from_codes(products, pd.Index(names)),
                "state": self.states(products),
                "age": self.ages(),
                "sex": sexes,
                "count": counts,
                **{name: self.numbers(name) for name in given},
            },
            copy=False,
        )
        self.note_defaults(frame, given, products)
        self.warn_of_durations(frame, products)
        reasons = self.reasons(frame, given, products)
        return frame.rename(columns={name: parameter_column(name) for name in given}).assign(
            product=values.spelt_out(codes, mended),
            source=pd.Categorical.from_codes(np.zeros(self.size, np.int8), pd.Index([self.chunk.source])),
            row=self.chunk.rows,
            problem=reasons,
            **({PERSON: values.texts(self.raw[PERSON])} if PERSON in self.raw else {}),
            **{group_column(name): self.group(name) for name in self.by},
        )


def _kept(chunk: Chunk, basis: Basis) -> Chunk:
    for heading, wanted in basis.layout.keep.items():
        codes, spellings = values.coded(chunk.column(needed_position(chunk, heading, "keep")))
        chunk = chunk.only(np.array([values.plain(text) == values.plain(wanted) for text in spellings])[codes])
    return chunk


def read_batches(
    portfolio: Portfolio,
    basis: Basis,
    date: datetime.date | None,
    options: FileOptions,
    size: int,
    notes: Notes,
    by: Sequence[str] = (),
) -> Iterator[pd.DataFrame]:
    """Parsed rows, about `size` at a time. `problem` is empty for a good row; `source` and `row` say where it is."""
    waiting = list[pd.DataFrame]()
    columns = None
    done = left_out = 0
    first_rows = dict[bool | None, str]()  # of the chunks with counts, and of those without
    for whole in portfolio.chunks(size, basis, options, notes):
        chunk = _kept(whole, basis)
        left_out += len(whole.rows) - len(chunk.rows)
        if not len(chunk.rows):
            continue
        parser = _Parser(chunk, basis, date, options, notes, by, before=done)
        if columns is not None and (differing := columns ^ parser.given):
            notes.warn(
                f"Only some of the portfolio's files have {', '.join(sorted(differing))}. In the others, "
                "that is taken as not given."
            )
        columns = parser.given
        done += parser.size
        waiting.append(parser.parse())
        first_rows.setdefault(parser.has_counts, f"{chunk.source} {chunk.rows[0]}")
        if True in first_rows and False in first_rows:
            raise InputError(f"{first_rows[False]}: count is empty, while other rows have one. Give every row's.")
        if sum(map(len, waiting)) > size / 2:
            yield pd.concat(waiting, ignore_index=True)
            waiting = []
    if False in first_rows:
        notes.assume("The portfolio's column count is empty, so each row is one life.")
    if kept := " and ".join(f"{heading} = {wanted}" for heading, wanted in basis.layout.keep.items()):
        notes.assume(
            f"Only the portfolio's rows with {kept} are read; {left_out:,} of {done + left_out:,} are left out."
        )
    if waiting:
        yield pd.concat(waiting, ignore_index=True)
    if columns is None:
        raise InputError(
            f"{portfolio.name} holds no policies{' that the basis keeps' if basis.layout.keep else ''}. Check "
            "that it is the right one."
        )
