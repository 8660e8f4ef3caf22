"""Takes a run's inputs into the store, and reads enough of them to fail at once if one is bad."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from ..data.bases.reader import load_basis
from ..data.curves.reader import CurveReading
from ..data.files.source import MAX_DOCUMENT_BYTES, InputFile, Notes
from ..data.files.text import read_document
from ..data.portfolios.rows import read_batches
from ..data.portfolios.sources import members
from ..data.rules import BUNDLED
from ..data.scenarios import beside, load_scenarios
from ..engine.errors import InputError
from ..engine.life.equivalence import check_solvable
from ..engine.rates import Curve, History
from ..engine.rates.anchoring import estimate
from ..engine.rates.selection import check_one_anchor
from ..engine.rates.settings import problem_of
from ..reports.provenance import curve_in_words
from ..schemas.documents import validated
from ..schemas.model_file import ModelSpec
from ..schemas.record import Record
from ..schemas.runs import Movement
from .archive import Fitted, damaged
from .disk import has_hash, sha256, write_json
from .draft import Draft
from .inputs import StoredInputs
from .models import ModelSource, find_model
from .standing import standings

CARRIED = "Calibration"  # starts each warning that a valuation takes over from its model
_TRIAL_ROWS = 10_000  # enough to show the columns and the decimal mark, in a moment
_TRIAL_BYTES = 2**20  # a larger text file or workbook would have to be read whole


@dataclass(frozen=True)
class MarketFiles:
    """The file from which a calibration takes its volatility, if there is one."""

    swaptions: str | Path | InputFile | None = None
    history: str | Path | InputFile | None = None

    def by_role(self) -> dict[str, InputFile]:
        """Those that are given."""
        given = {"swaptions": self.swaptions, "history": self.history}
        return {role: InputFile.at(path) for role, path in given.items() if path is not None}

    def are_those_of(self, record: Record) -> bool:
        """Whether a run read the same, or likewise none."""
        read = {entry.role: entry.sha256 for entry in record.inputs if entry.role in ("swaptions", "history")}
        return read == {role: sha256(file.path) for role, file in self.by_role().items()}


NO_MARKET = MarketFiles()


def keep_output(draft: Draft, role: str, record: Record, name: str) -> None:
    """Take an earlier run's output as an input."""
    draft.keep(role, InputFile(draft.store.output(record, name), f"{record.run_id}/{record.outputs[name]}"))
    draft.record.parents = list(dict.fromkeys([*draft.record.parents, record.run_id]))


def keep_curve(draft: Draft, path: str | Path | None) -> CurveReading:
    """Keep and read a curve's file; a theoretical curve has none."""
    if path is not None:
        file = InputFile.at(path)
        file.check_size()
        draft.keep("curve", file)
    inputs = StoredInputs.of(draft.store, draft.record)
    reading = inputs.curve()
    draft.note(reading.assumed, reading.warnings)
    settings = inputs.calibration_settings.fit
    for dimension in settings.dimensions:
        problem_of(settings, reading.curve, dimension)
    return reading


def keep_market(draft: Draft, files: MarketFiles, curve: Curve) -> None:
    """Keep and read the file of swaptions or of earlier curves."""
    given = files.by_role()
    check_one_anchor(StoredInputs.of(draft.store, draft.record).calibration_settings.fit, len(given))
    for role, file in given.items():
        file.check_size()
        draft.keep(role, file)
    notes = Notes()
    market = StoredInputs.of(draft.store, draft.record).market(curve.date, notes)
    draft.note(notes.assumed, notes.warnings)
    if isinstance(market, History):
        try:
            estimate(market, curve.date)
        except InputError as error:
            raise InputError(f"{given['history'].name}: {error}") from None


def _note_origin(draft: Draft, source: ModelSource) -> None:
    """Which curve the model was fitted to, and what was suspect in it. A file outside the store carries its own."""
    if record := source.calibration:
        fitted = Fitted.of(record)
        draft.note([curve_in_words(fitted.result.date, *fitted.named_market)])
        draft.note(warnings=[f"{CARRIED} {record.run_id} is flagged: {flag}" for flag in record.flags])
        draft.note(warnings=[f"{CARRIED} {record.run_id} warns: {text}" for text in record.warnings])
        if why := standings(draft.store)[record.run_id].in_words:
            draft.record.flags.append(f"The model is that of calibration {record.run_id}, which {why}.")
        return
    spec = validated(ModelSpec, read_document(source.file, "JSON"), source.file.name)
    said = spec.provenance
    if "curve_sha256" in said:
        va = said.get("va")
        draft.note([curve_in_words(spec.curve_date, said.get("country"), va if isinstance(va, bool) else None)])
    if isinstance(said.get("warnings"), list):
        draft.note(warnings=[f"{CARRIED} {said.get('run_id')} warns: {text}" for text in said["warnings"]])


def keep_model(draft: Draft, name: str | None) -> None:
    """Keep a model and, if it was fitted here, the other candidates."""
    if name is not None:
        source = find_model(draft.store, name)
        draft.keep("model", source.file)
        if calibration := source.calibration:
            keep_output(draft, "candidates", calibration, "candidates")
        _note_origin(draft, source)
    StoredInputs.of(draft.store, draft.record).model()


def keep_policies(draft: Draft, portfolio: str | Path, basis: str | Path) -> None:
    """Keep a basis with its tables, and a portfolio."""

    def table(path: str) -> InputFile:
        file = InputFile.at(Path(basis).parent / path)
        file.check_size()
        return draft.keep("table", file, path)

    file = InputFile.at(basis)
    file.check_size(MAX_DOCUMENT_BYTES)
    loaded = load_basis(draft.keep("basis", file), table)
    draft.note(loaded.assumed, loaded.warnings)
    for member, place in members(portfolio):
        draft.keep("portfolio", member, place)


def keep_scenarios(draft: Draft, path: str | Path) -> None:
    """Keep a file of what-ifs, with the curves that it names. The basis and the model are kept already."""

    def curve(relative: str) -> InputFile:
        file = beside(path)(relative)
        file.check_size()
        return draft.keep("scenario curve", file, relative)

    file = InputFile.at(path)
    file.check_size(MAX_DOCUMENT_BYTES)
    inputs = StoredInputs.of(draft.store, draft.record)
    notes = Notes()
    load_scenarios(draft.keep("scenarios", file), curve, inputs.basis(), inputs.model(), notes)
    draft.note(notes.assumed, notes.warnings)


def keep_solvency_files(draft: Draft, files: Mapping[str, str | Path | None]) -> None:
    """Keep and read the `parameters`, which may be the bundled ones, and any curves, by role."""
    for role, path in {**files, "parameters": files.get("parameters") or BUNDLED}.items():
        if path is not None:
            file = InputFile.at(path)
            file.check_size()
            draft.keep(role, replace(file, name=BUNDLED.name) if path == BUNDLED else file)
    inputs = StoredInputs.of(draft.store, draft.record)
    basis = inputs.solvency_basis
    fitted = (Fitted.of(draft.store.record(parent)) for parent in draft.record.parents)
    if basis.basic is basis.model and any(each.named_market[1] for each in fitted):
        raise InputError(
            "The model's curve has the volatility adjustment (VA), and an earlier release fitted it, which did not "
            "keep the curve without. Calibrate again, or give that curve with --basic-curve."
        )


def keep_movement(draft: Draft, movement: Movement | None) -> None:
    """What changed since last month is an input of the report, so that a replay needs no other run."""
    if movement:
        path = draft.folder / "movement.json"
        write_json(path, movement.as_json())
        draft.keep("movement", InputFile(path, "the changes since last month"))


def policy_hashes(portfolio: str | Path, basis: str | Path) -> dict[str, set[tuple[str, str]]]:
    """The keys and hashes that `keep_policies` would record, for the portfolio and for the basis with its tables."""
    of_basis = {("", sha256(InputFile.at(basis).path))}

    def table(path: str) -> InputFile:
        file = InputFile.at(Path(basis).parent / path)
        of_basis.add((path, sha256(file.path)))
        return file

    load_basis(InputFile.at(basis), table)
    return {"portfolio": {(place, sha256(file.path)) for file, place in members(portfolio)}, "basis": of_basis}


def recorded_hashes(record: Record) -> dict[str, set[tuple[str, str]]]:
    """The same, as a run did record them."""
    roles = {"portfolio": ("portfolio",), "basis": ("basis", "table")}
    return {
        name: {(entry.key, entry.sha256) for entry in record.inputs if entry.role in kinds}
        for name, kinds in roles.items()
    }


def check_policies(inputs: StoredInputs) -> None:
    """Fail now if the portfolio cannot be read at all. Its rows are checked when it is ingested."""
    settings = inputs.valuation_settings
    check_solvable(list(inputs.basis().products.values()), settings.solve)
    portfolio = inputs.portfolio()
    first = portfolio.members[0].file
    if first.kind == "parquet" or first.path.stat().st_size < _TRIAL_BYTES:
        next(read_batches(portfolio, inputs.basis(), inputs.date(), settings.file, _TRIAL_ROWS, Notes()))


def reuse_inputs(draft: Draft, record: Record) -> None:
    """Take a finished run's inputs, which must be intact."""
    if record.status != "finished":
        raise InputError(f"Run {record.run_id} failed, so there is nothing to compare with. Choose a finished one.")
    for entry in record.inputs:
        path = draft.store.object(entry.sha256)
        if not has_hash(path, entry.sha256):
            raise damaged(f"The stored copy of {entry.name}, {path}, is missing or has been changed")
    draft.record.inputs = list(record.inputs)
