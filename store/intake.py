"""Takes a run's inputs into the store, and reads enough of them to fail at once if one is bad."""

import datetime
from dataclasses import dataclass, replace
from pathlib import Path

from ..data.bases.reader import load_basis
from ..data.curves.reader import CurveReading
from ..data.files.source import MAX_DOCUMENT_BYTES, InputFile, Notes
from ..data.files.text import read_document
from ..data.portfolios.sources import members
from ..data.rules import BUNDLED
from ..data.scenarios import beside, load_scenarios
from ..engine.errors import InputError
from ..engine.rates import Curve, History
from ..engine.rates.anchoring import estimate
from ..engine.rates.selection import check_one_anchor
from ..engine.rates.settings import problem_of
from ..portfolio.solvency_basis import CURVE_ROLES
from ..reports.provenance import curve_in_words
from ..schemas.declarations import Options
from ..schemas.documents import validated
from ..schemas.model_file import ModelSpec
from ..schemas.record import Record
from ..schemas.runs import Movement
from ..schemas.valuation import ValuationResult
from .archive import RECORD, Fitted, damaged
from .disk import has_hash, sha256, write_json
from .draft import Draft
from .inputs import OPENING, StoredInputs
from .models import ModelSource, find_model
from .standing import find, standings

CARRIED = "Calibration"  # starts each warning that a valuation takes over from its model
FURTHER_ROLES = {  # by kind of run, the role of the file that each option names
    "value": {"stress": "scenarios", "assets": "assets"},
    "risk": {"assets": "assets"},
    "solvency": {role: role for role in ("parameters", *CURVE_ROLES, "assets")},
    "year": {"assets": "assets", "history": "past curves"},
}
_TRIAL_ROWS = 10_000  # enough to show the columns and the decimal mark, in a moment
_TRIAL_BYTES = 2**20  # a larger text file or workbook would have to be read whole


@dataclass(frozen=True)
class MarketFiles:
    """The file from which a calibration takes its volatility, if there is one."""

    swaptions: str | Path | InputFile | None = None
    history: str | Path | InputFile | None = None

    @classmethod
    def of(cls, options: Options) -> "MarketFiles":
        return cls(options.get("swaptions"), options.get("volatility_from"))

    def by_role(self, date: datetime.date | None) -> dict[str, InputFile]:
        """The files that are given, for the curve of this date."""
        given = {"swaptions": self.swaptions, "history": self.history}
        return {
            role: path if isinstance(path, InputFile) else InputFile.at(dated(path, date))
            for role, path in given.items()
            if path is not None
        }

    def are_those_of(self, record: Record, date: datetime.date | None) -> bool:
        """Whether a run read the same, or likewise none."""
        read = {entry.role: entry.sha256 for entry in record.inputs if entry.role in ("swaptions", "history")}
        return read == {role: sha256(file.path) for role, file in self.by_role(date).items()}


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
    given = files.by_role(curve.date)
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
        country, va = fitted.named_market
        origin = StoredInputs.of(draft.store, draft.record).model().origin
        draft.note([curve_in_words(fitted.result.date, country, origin.has_va if va is None and origin else va)])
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


def dated(path: str | Path, date: datetime.date | None) -> str:
    """In a path, `{date}` and `{month}` stand for the valuation's, unless there is a file of that very name."""
    if date is None or Path(path).exists():
        return str(path)
    return str(path).replace("{date}", str(date)).replace("{month}", f"{date:%Y-%m}")


def keep_policies(draft: Draft, portfolio: str | Path, basis: str | Path, date: datetime.date | None) -> None:
    """Keep a basis with its tables, and a portfolio."""
    portfolio = dated(portfolio, date)
    basis = dated(basis, date)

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


def _keep_scenarios(draft: Draft, path: str | Path, inputs: StoredInputs) -> None:
    """Keep a file of what-ifs, with the curves that it names."""

    def curve(relative: str) -> InputFile:
        file = beside(path)(relative)
        file.check_size()
        return draft.keep("scenario curve", file, relative)

    file = InputFile.at(path)
    file.check_size(MAX_DOCUMENT_BYTES)
    notes = Notes()
    load_scenarios(draft.keep("scenarios", file), curve, inputs.basis(), inputs.model(), notes)
    draft.note(notes.assumed, notes.warnings)


def _keep_solvency_files(draft: Draft, paths: dict[str, str], inputs: StoredInputs) -> None:
    """Keep and read the `parameters`, which may be the bundled ones, and any curves."""
    for role, path in ({"parameters": str(BUNDLED)} | paths).items():
        file = InputFile.at(path)
        file.check_size()
        draft.keep(role, replace(file, name=BUNDLED.name) if file.path == BUNDLED else file)
    basis = inputs.solvency_basis
    fitted = (Fitted.of(draft.store.record(parent)) for parent in draft.record.parents)
    if basis.basic is basis.model and any(each.named_market[1] for each in fitted):
        raise InputError(
            "The model's curve has the volatility adjustment (VA), and an earlier release fitted it, which did not "
            "keep the curve without. Calibrate again, or give that curve with --basic-curve."
        )


def _keep_opening(draft: Draft, name: str) -> None:
    """An earlier valuation's inputs and reserves become inputs of this one, so that a replay needs no other run."""
    store = draft.store
    found = standings(store)
    standing = [run for run in store.finished("value") if not found[run.run_id].in_words]
    opening = standing[-1] if name == "latest" and standing else store.part(find(store, name), "value")
    draft.keep(OPENING + "record", InputFile(store.folder(opening.run_id) / RECORD, f"{opening.run_id}/{RECORD}"))
    for entry in opening.inputs:
        if entry.role in ("model", "basis", "table", "portfolio"):
            draft.record.inputs.append(entry.model_copy(update={"role": OPENING + entry.role}))
    for part in sorted(store.output(opening, "valuations").iterdir()):
        draft.keep(OPENING + "valuations", InputFile(part, f"{opening.run_id}/valuations/{part.name}"), part.name)
    closing = StoredInputs.of(store, draft.record).date()
    date = ValuationResult.model_validate(opening.result).date
    if date and closing and date > closing:
        raise InputError(f"--since: run {opening.run_id} is of {date}, which is after {closing}. Give an earlier one.")
    if why := found[opening.run_id].in_words:
        draft.record.flags.append(f"The roll-forward starts from run {opening.run_id}, which {why}.")


def further_paths(kind: str, files: Options, date: datetime.date | None) -> dict[str, str]:
    """The files that this kind of run reads besides its model, basis and portfolio, by role."""
    return {role: dated(files[option], date) for option, role in FURTHER_ROLES[kind].items() if files.get(option)}


def keep_further_files(draft: Draft, kind: str, files: Options, inputs: StoredInputs) -> None:
    """Keep and read those that this kind of run takes. The basis and the model are in `inputs` already."""
    paths = further_paths(kind, files, inputs.date())
    for role in ("assets", "past curves"):
        if role in paths:
            file = InputFile.at(paths.pop(role))
            file.check_size()
            draft.keep(role, file)
            notes = Notes()
            (inputs.read_assets if role == "assets" else inputs.past_curves)(notes)
            draft.note(notes.assumed, notes.warnings)
    if kind == "solvency":
        _keep_solvency_files(draft, paths, inputs)
    if "scenarios" in paths:
        _keep_scenarios(draft, paths["scenarios"], inputs)
    if kind == "value" and files.get("since"):
        _keep_opening(draft, files["since"])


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
    """The keys and hashes of the portfolio and of the basis, as a run recorded them."""
    roles = {"portfolio": ("portfolio",), "basis": ("basis", "table")}
    return {
        name: {(entry.key, entry.sha256) for entry in record.inputs if entry.role in kinds}
        for name, kinds in roles.items()
    }


def check_policies(inputs: StoredInputs) -> None:
    """Fail now if the portfolio cannot be read at all. Its rows are checked when it is ingested."""
    valuer = inputs.valuer()
    first = inputs.portfolio().members[0].file
    if first.kind == "parquet" or first.path.stat().st_size < _TRIAL_BYTES:
        next(replace(valuer, settings=replace(valuer.settings, batch_size=_TRIAL_ROWS)).read(Notes()))


def reuse_inputs(draft: Draft, record: Record) -> None:
    """Take a finished run's inputs, which must be intact."""
    if record.status != "finished":
        raise InputError(f"Run {record.run_id} failed, so there is nothing to compare with. Choose a finished one.")
    for entry in record.inputs:
        path = draft.store.object(entry.sha256)
        if not has_hash(path, entry.sha256):
            raise damaged(f"The stored copy of {entry.name}, {path}, is missing or has been changed")
    draft.record.inputs = list(record.inputs)
