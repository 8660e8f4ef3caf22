"""The record of a run, as kept in the store. docs/audit.md describes each key."""

from typing import Literal

from pydantic import Field

from .documents import Document, JsonObject

RUN_ID = r"\d{8}-\d{6}-[a-z]+-[0-9a-f]{6}"
_HASH = r"^[0-9a-f]{64}$"


class Input(Document):
    """A file that a run read. `key` tells apart those of one role: a table's path, or a part's place in its folder."""

    role: str
    name: str
    key: str = ""
    sha256: str = Field(pattern=_HASH)
    size: int


class Record(Document):
    """`outputs` names files or folders in the run's folder, and `files` has the hash of every file there."""

    format_version: Literal[1] = 1
    run_id: str = Field(pattern=f"^{RUN_ID}$")
    kind: str
    status: Literal["finished", "failed"] = "failed"
    error: str | None = None
    user: str
    host: str
    started: str
    ended: str | None = None
    sequence: int = 0
    previous: str | None = None
    previous_run_id: str | None = None
    parents: list[str] = []
    supersedes: str | None = None
    prefect_run_id: str | None = None
    versions: dict[str, str]
    settings: JsonObject
    inputs: list[Input] = []
    assumed: list[str] = []
    warnings: list[str] = []
    flags: list[str] = []
    result: JsonObject = {}
    outputs: dict[str, str] = {}
    files: dict[str, str] = {}


class Head(Document):
    """The end of the chain: how many runs there are, and the id and hash of the last record."""

    format_version: Literal[1] = 1
    runs: int = 0
    run_id: str | None = None
    seal: str | None = None
