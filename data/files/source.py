"""An input file, what kind it is, and the choices that settle how to read it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from ...engine.errors import InputError, printable
from ...schemas.options import Decimal, FilePath

MIB = 2**20
MAX_BYTES = 128 * MIB  # for all but a portfolio in parquet or text, which is streamed
MAX_DOCUMENT_BYTES = 4 * MIB  # a basis, model or settings file
Kind = Literal["zip", "ole", "parquet", "xml", "text"]
_FOREIGN = {b"%PDF": "a PDF", b"\x89PNG": "a picture", b"\xff\xd8\xff": "a picture", b"\x1f\x8b": "packed with gzip"}


@dataclass(frozen=True)
class InputFile:
    """`path` is where the bytes are, which may be in the store. `name` is what the user called the file."""

    path: Path
    name: str

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", printable(self.name))

    @classmethod
    def at(cls, path: "FilePath | InputFile") -> "InputFile":
        """The file at a user's path, which must exist."""
        if isinstance(path, InputFile):
            return path
        try:
            if Path(path).is_dir():
                raise InputError(f"{path} is a folder. Give the file in it.")
            if Path(path).exists() and not Path(path).is_file():
                raise InputError(f"{path} is not an ordinary file. Save its content as one.")
            Path(path).open("rb").close()
        except FileNotFoundError:
            raise InputError(f"{path}: there is no such file. Check the path.") from None
        except OSError as error:
            raise InputError(
                f"{path} cannot be opened: {error.strerror}. Check the path and its permissions."
            ) from None
        return cls(Path(path), str(path))

    def check_size(self, most: int = MAX_BYTES) -> None:
        """Refuse a file that is empty or too large."""
        size = self.path.stat().st_size
        if size > most:
            raise InputError(
                f"{self.name} is {size / MIB:,.0f} MiB; the limit is {most // MIB} MiB. Check that it is the right "
                "file. Only a portfolio in parquet or text may be of any size."
            )
        if not size:
            raise InputError(f"{self.name} is empty. Save or copy it again.")

    def content(self, most: int = MAX_BYTES) -> bytes:
        """All its bytes."""
        self.check_size(most)
        return self.path.read_bytes()

    @property
    def kind(self) -> Kind:
        """Judged by the first bytes, never by the name."""
        with self.path.open("rb") as stream:
            return kind_of(stream.read(64), self.name)


def kind_of(start: bytes, name: str) -> Kind:
    """The kind of a file that starts with these bytes."""
    for signature, what in _FOREIGN.items():
        if start.startswith(signature):
            raise InputError(f"{name} is {what}. Give a CSV, Excel or parquet file.")
    kinds: dict[bytes, Kind] = {
        b"PK\x03\x04": "zip",
        b"PK\x05\x06": "zip",
        b"\xd0\xcf\x11\xe0": "ole",
        b"PAR1": "parquet",
    }
    markup = (
        start.replace(b"\0", b"")
        .lstrip(b"\xef\xbb\xbf\xff\xfe \r\n\t")
        .startswith((b"<?xml", b"<!", b"<XTbML", b"<html"))
    )
    return kinds.get(start[:4], "xml" if markup else "text")


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    """What a user can say where a file is ambiguous. `keep` pairs a heading with what its cell must be in a row."""

    sheet: str | None = None
    decimal: Decimal | None = None
    month_first: bool = False
    header_row: int | None = None
    keep: tuple[tuple[str, str], ...] = ()


@dataclass
class Notes:
    """What a reader assumed, and what it found suspect. Both are printed and stored with the run."""

    assumed: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def assume(self, text: str) -> None:
        """Record an assumption once."""
        if text not in self.assumed:
            self.assumed.append(text)

    def warn(self, text: str) -> None:
        """Record a warning once."""
        if text not in self.warnings:
            self.warnings.append(text)
