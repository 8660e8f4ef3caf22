"""A reference to a run in progress, which is all that Prefect is given, and what comes back."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Generic, TypeVar

from ..reports.provenance import Provenance
from ..schemas.record import Record
from ..schemas.results import Result
from .archive import RECORD, Store
from .disk import read_json
from .draft import OUTPUTS
from .inputs import StoredInputs

_Result = TypeVar("_Result", bound=Result, covariant=True)


@dataclass(frozen=True)
class Job:
    """Its draft is saved before the first task starts, and does not change until the last has ended."""

    store: str
    run_id: str

    @property
    def scratch(self) -> Path:
        """The run's folder while it is in progress."""
        return Path(self.store) / "work" / self.run_id

    @property
    def outputs(self) -> Path:
        """Where its results go."""
        return self.scratch / OUTPUTS

    @property
    def inputs(self) -> StoredInputs:
        """Its settings and files."""
        return _opened(self)[1]

    def provenance(
        self, assumed: Sequence[str] = (), warnings: Sequence[str] = (), flags: Sequence[str] = ()
    ) -> Provenance:
        """What was noted when the inputs were taken in, and these."""
        record, _ = _opened(self)
        return Provenance(
            assumed=list(dict.fromkeys([*record.assumed, *assumed])),
            warnings=list(dict.fromkeys([*record.warnings, *warnings])),
            flags=list(dict.fromkeys([*record.flags, *flags])),
            run_id=self.run_id,
            inputs=record.inputs,
        )


@lru_cache(maxsize=4)
def _opened(job: Job) -> tuple[Record, StoredInputs]:
    record = Record.model_validate(read_json(job.scratch / RECORD))
    return record, StoredInputs.of(Store(Path(job.store)), record)


@dataclass(frozen=True)
class Outcome(Generic[_Result]):
    """What a flow adds to its run's record. `outputs` has file names in the run's folder."""

    result: _Result
    outputs: dict[str, str]
    provenance: Provenance
