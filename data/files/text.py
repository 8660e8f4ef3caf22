"""Text files: their encoding, their separator, and TOML and JSON."""

import codecs
import csv
import io
import json
import re
import tomllib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, BinaryIO, Literal

from ...engine.errors import InputError
from .source import MAX_DOCUMENT_BYTES, InputFile

_SEPARATORS = {";": "semicolons", "\t": "tabs", ",": "commas", "|": "bars"}
_SPACES = " "
_HEAD = 100_000  # characters, from which the layout is judged
_HEAD_LINES = 60
_BLOCK = 2**20
_NEARLY_AS_GOOD = 0.6
_Opener = Callable[[], BinaryIO]


def _is_text(open_file: _Opener, codec: str) -> bool:
    with io.TextIOWrapper(open_file(), codec, newline="") as stream:
        try:
            return not any(
                re.search(r"[\x00-\x08\x0e-\x19\x1b-\x1f]|\x1a(?!\Z)", block)
                for block in iter(lambda: stream.read(_BLOCK), "")
            )
        except UnicodeError:
            return False


def _encoding(open_file: _Opener, name: str) -> tuple[str, str]:
    """The codec that reads the whole file, and its name for users."""
    with open_file() as stream:
        start = stream.read(200)
    tried = [("utf-8-sig", "UTF-8"), ("cp1252", "Windows-1252"), ("latin-1", "Latin-1")]
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        tried = [("utf-16", "UTF-16")]
    elif start.count(0) > len(start) / 3:
        tried = [("utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be", "UTF-16")]
    for codec, encoding in tried:
        if _is_text(open_file, codec):
            return codec, encoding
    raise InputError(
        f"{name} is damaged, or is not text, Excel or parquet. Check that it is the right file, and whole."
    )


def _separator(head: str) -> str:
    """The one that splits most lines alike. In a tie, a comma is more likely to be a decimal mark."""
    lines = io.StringIO(head, newline="").readlines()[:_HEAD_LINES]

    def score(widths: Iterable[int]) -> int:
        return max((count for width, count in Counter(widths).items() if width > 1), default=0)

    scores = {mark: score(len(next(csv.reader([line], delimiter=mark), [])) for line in lines) for mark in _SEPARATORS}
    if _NEARLY_AS_GOOD * score(len(line.split()) for line in lines) > max(scores.values()):
        return _SPACES
    other = max((";", "\t", "|"), key=scores.__getitem__)
    return other if scores[other] and scores[other] >= _NEARLY_AS_GOOD * scores[","] else ","


@dataclass(frozen=True)
class Delimited:
    """A text file of cells, which can be read any number of times without being held in memory.

    A file of Prophet's marks its header with `!` and each row with `*`. Its other lines read as empty.
    """

    open_file: _Opener
    name: str
    codec: str
    separator: str
    form: str
    is_prophets: bool

    def _cells(self) -> Iterator[list[str]]:
        last_line = ""
        quotes = 0

        def lines() -> Iterator[str]:
            nonlocal last_line, quotes
            with io.TextIOWrapper(self.open_file(), self.codec, newline="") as stream:
                for line in stream:
                    if line != "\x1a":
                        last_line = line.removesuffix("\x1a")
                        quotes += line.count('"')
                        yield last_line.strip() if self.separator == _SPACES else last_line

        number = width = 0
        row = list[str]()
        try:
            for cells in csv.reader(lines(), delimiter=self.separator, skipinitialspace=True):
                number += 1
                width = len(row)
                row = cells
                yield row
        except csv.Error:
            raise InputError(
                f"{self.name}, line {number + 1}: a quotation mark is never closed. Mend that line."
            ) from None
        if row and quotes % 2 and "\n" in row[-1]:
            raise InputError(f"{self.name}, line {number}: a quotation mark is never closed. Mend that line.")
        if (
            any(row)
            and len(row) < width
            and not last_line.endswith(("\n", "\r"))
            and not re.match(r"[^\W\d].* |#", row[0])
        ):
            raise InputError(
                f"{self.name}, line {number}: the file stops in the middle of a line. Copy it again, whole."
            )

    def rows(self) -> Iterator[list[str]]:
        """Every line's cells."""
        for number, row in enumerate(self._cells()):
            if self.is_prophets:
                yield ["", *row[1:]] if row[:1] in (["!"], ["*"]) else []
            else:
                yield [] if not number and "".join(row).startswith("sep=") else row


def delimited(open_file: _Opener, name: str) -> Delimited:
    """Find a text file's encoding and separator."""
    codec, encoding = _encoding(open_file, name)
    with io.TextIOWrapper(open_file(), codec, newline="") as stream:
        head = stream.read(_HEAD)
    if not head.strip("\x1a \t\r\n"):
        raise InputError(f"{name} is empty. Save or copy it again.")
    declared = re.match(r'"?sep=(.)"?(?=[\r\n])', head)
    prophets = re.search(r"(?m)^!([,;\t])", head)
    is_prophets = bool(prophets and re.search(r"(?m)^\*[,;\t]", head))
    separator = declared[1] if declared else _separator(head)
    if prophets and is_prophets:
        return Delimited(open_file, name, codec, prophets[1], f"{encoding} text in Prophet's layout", True)
    between = "spaces" if separator == _SPACES else _SEPARATORS.get(separator, separator)
    return Delimited(open_file, name, codec, separator, f"{encoding} text with {between}", False)


def read_document(file: InputFile, form: Literal["TOML", "JSON"]) -> Any:
    """The parsed content of a basis, model or settings file."""
    if file.kind != "text":
        raise InputError(f"{file.name} is not a {form} file. Check that it is the right one.")
    content = file.content(MAX_DOCUMENT_BYTES)
    text = content.decode(_encoding(partial(io.BytesIO, content), file.name)[0]).removesuffix("\x1a")
    if not text.strip():
        raise InputError(f"{file.name} is empty. Save or copy it again.")
    try:
        return tomllib.loads(text) if form == "TOML" else json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file.name} is not valid {form}: {error}. Mend it there.") from None
