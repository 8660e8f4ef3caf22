"""Writes that happen whole or not at all, and hashes."""

import hashlib
import json
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


def sha256(path: Path) -> str:
    """The hash of a file's content."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def fingerprint(content: Any) -> str:
    """The hash of some JSON."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def json_bytes(content: Any) -> bytes:
    """The one way in which JSON is written."""
    return (json.dumps(content, indent=1, allow_nan=False) + "\n").encode()


def finite(content: Any) -> Any:
    """The content with null for every infinite or undefined number, which JSON cannot hold."""
    return json.loads(json.dumps(content), parse_constant=lambda _: None)


def flush(path: Path) -> None:
    """Make a file or folder survive a power cut, where the system can."""
    if os.name == "posix" or path.is_file():
        handle = os.open(path, os.O_RDONLY if os.name == "posix" else os.O_RDWR)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


@contextmanager
def replacing(path: Path, scratch: Path | None = None) -> Iterator[Path]:
    """A temporary file, in `scratch` or beside `path`, that takes its place if the block ends well."""
    temporary = (scratch or path.parent) / f".{secrets.token_hex(8)}.tmp"
    try:
        yield temporary
        flush(temporary)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_json(path: Path, content: Any) -> None:
    """Write JSON whole."""
    with replacing(path) as temporary:
        temporary.write_bytes(json_bytes(content))


def read_json(path: Path) -> Any:
    """Read JSON that `write_json` wrote."""
    return json.loads(path.read_bytes())
