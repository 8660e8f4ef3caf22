"""Text files: their encoding, their separator, and TOML and JSON."""

import codecs
import csv
import io
import json
import re
import tomllib
from collections import Counter
from typing import Any, Literal

from ...engine.errors import InputError
from .source import MAX_DOCUMENT_BYTES, InputFile

SEPARATORS = {";": "semicolons", "\t": "tabs", ",": "commas", "|": "bars"}


def decode(content: bytes, name: str) -> tuple[str, str]:
    """The text, and the name of its encoding."""
    start = content[:200]
    tried = [("utf-8-sig", "UTF-8"), ("cp1252", "Windows-1252"), ("latin-1", "Latin-1")]
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        tried = [("utf-16", "UTF-16")]
    elif start.count(0) > len(start) / 3:
        tried = [("utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be", "UTF-16")]
    for codec, encoding in tried:
        try:
            text = content.decode(codec)
        except UnicodeDecodeError:
            continue
        text = text.removesuffix("\x1a")
        if not text.strip():
            raise InputError(f"{name} is empty. Save or copy it again.")
        if not re.search(r"[\x00-\x08\x0e-\x1f]", text):
            return text, encoding
    raise InputError(
        f"{name} is damaged, or is not text, Excel or parquet. Check that it is the right file, and whole."
    )


def _separator(text: str) -> str:
    """The one that splits most lines alike. In a tie, a comma is more likely to be a decimal mark."""

    def score(separator: str) -> int:
        lines = io.StringIO(text[:100_000], newline="").readlines()[:60]
        widths = Counter(len(next(csv.reader([line], delimiter=separator), [])) for line in lines)
        return max((count for width, count in widths.items() if width > 1), default=0)

    scores = {separator: score(separator) for separator in SEPARATORS}
    other = max((";", "\t", "|"), key=scores.__getitem__)
    return other if scores[other] and scores[other] >= 0.6 * scores[","] else ","


def split_rows(text: str, name: str) -> tuple[list[list[str]], str]:
    """The cells of a delimited file, and its separator."""
    declared = re.match(r'"?sep=(.)"?(?=[\r\n])', text)
    separator = declared[1] if declared else _separator(text)
    rows = list[list[str]]()
    try:
        rows.extend(csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True))
    except csv.Error:
        raise InputError(f"{name}, line {len(rows) + 1}: a quotation mark is never closed. Mend that line.") from None
    for number, row in enumerate(rows[-1:], len(rows)):
        if row and text.count('"') % 2 and "\n" in row[-1]:
            raise InputError(f"{name}, line {number}: a quotation mark is never closed. Mend that line.")
        if number > 1 and any(row) and not text.endswith(("\n", "\r")) and len(row) < len(rows[-2]):
            raise InputError(f"{name}, line {number}: the file stops in the middle of a line. Copy it again, whole.")
    return ([[], *rows[1:]] if declared else rows), separator


def read_document(file: InputFile, form: Literal["TOML", "JSON"]) -> Any:
    """The parsed content of a basis, model or settings file."""
    if file.kind != "text":
        raise InputError(f"{file.name} is not a {form} file. Check that it is the right one.")
    text = decode(file.content(MAX_DOCUMENT_BYTES), file.name)[0]
    try:
        return tomllib.loads(text) if form == "TOML" else json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file.name} is not valid {form}: {error}. Mend it there.") from None
