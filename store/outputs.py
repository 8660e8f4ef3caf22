"""Writes a run's tables and reports into its folder. Each function returns the names of the files by output."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..data.models import write_model
from ..engine.rates import Calibration, Curve
from ..reports.page import Page
from ..reports.provenance import Provenance
from ..reports.report import Report
from ..reports.tables import Table
from ..schemas.calibration import CalibrationResult
from .fits import write_calibration
from .job import Job
from .parquet import write_table

REJECTED = "rejected.parquet"


def write_weights(job: Job, curve: Curve) -> dict[str, str]:
    """The curve with its weights, the censored tail last."""
    columns = {
        "maturity": np.append(curve.maturities, np.inf),
        "price": np.append(curve.prices, np.nan),
        "zero_rate": np.append(curve.zero_rates, np.nan),
        "weight": curve.weights(),
    }
    write_table(pd.DataFrame(columns), job.outputs / "curve.parquet")
    return {"curve": "curve.parquet"}


def write_fits(job: Job, calibration: Calibration, result: CalibrationResult, notes: Provenance) -> dict[str, str]:
    """The selected model, and all candidates."""
    settings = calibration.settings
    provenance = {"run_id": job.run_id, "method": settings.method, "seed": settings.seed}
    selection = result.model_dump(mode="json", include={"curve_sha256", "selected", "reason", "country", "va"})
    selection["warnings"] = [*notes.flags, *notes.warnings]
    write_model(calibration.model, job.outputs / "model.json", provenance | selection)
    write_calibration(calibration, job.outputs / "candidates.json")
    return {"model": "model.json", "candidates": "candidates.json"}


def write_page(job: Job, page: Page) -> dict[str, str]:
    """The report."""
    page.write(job.outputs / "report.html")
    return {"report": "report.html"}


def write_tables(job: Job, tables: Sequence[Table]) -> dict[str, str]:
    """Each as parquet."""
    for table in tables:
        write_table(table.frame, job.outputs / f"{table.key}.parquet")
    return {table.key: f"{table.key}.parquet" for table in tables}


def write_report(job: Job, report: Report, workbook: str, page: Page | None = None) -> dict[str, str]:
    """Its page, unless another is given, its workbook and its tables."""
    report.write_workbook(job.outputs / workbook)
    outputs = write_page(job, page or report.page()) | {"workbook": workbook} | write_tables(job, report.tables())
    if report.result.rejected:
        outputs["rejected"] = REJECTED
    return outputs
