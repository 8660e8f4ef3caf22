"""Keeps machine code between runs, as Numba does. It is the engine's only use of files; a fault costs time only."""

import hashlib
import os
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

_HASH_BYTES = 32


def cache_folder() -> Path:
    """Beside Numba's if NUMBA_CACHE_DIR names one, and else in the user's cache."""
    if folder := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(folder, "phaselife-kernels")
    home = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    return Path(home or Path.home() / ".cache", "phaselife", "kernels")


def _seal(fingerprint: str, code: bytes) -> bytes:
    return hashlib.sha256(fingerprint.encode() + code).digest()


def kept(fingerprint: str) -> bytes | None:
    """A file holds a hash, and then the code. It is not used unless they agree."""
    try:
        content = (cache_folder() / fingerprint).read_bytes()
    except (OSError, RuntimeError):  # the second if there is no home
        return None
    code = content[_HASH_BYTES:]
    return code if content[:_HASH_BYTES] == _seal(fingerprint, code) else None


def keep(fingerprint: str, code: bytes) -> None:
    with suppress(OSError, RuntimeError):
        cache_folder().mkdir(parents=True, exist_ok=True, mode=0o700)
        with tempfile.NamedTemporaryFile(dir=cache_folder(), delete=False) as file:
            file.write(_seal(fingerprint, code) + code)
        Path(file.name).replace(cache_folder() / fingerprint)
