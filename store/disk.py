"""Hashes, and JSON files that are written whole."""

import hashlib
import json
from pathlib import Path
from typing import Any

from ..data.files.writing import replacing


def sha256(path: Path) -> str:
    """The hash of a file's content."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def has_hash(path: Path, digest: str) -> bool:
    """Whether the file is there, with this content."""
    return path.is_file() and sha256(path) == digest


def fingerprint(content: Any) -> str:
    """The hash of some JSON."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def json_bytes(content: Any) -> bytes:
    """The one way in which JSON is written."""
    return (json.dumps(content, indent=1, allow_nan=False) + "\n").encode()


def write_json(path: Path, content: Any) -> None:
    """Write JSON whole."""
    with replacing(path) as temporary:
        temporary.write_bytes(json_bytes(content))


def read_json(path: Path) -> Any:
    """Read JSON that `write_json` wrote."""
    return json.loads(path.read_bytes())
