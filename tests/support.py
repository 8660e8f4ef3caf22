"""What several test files share."""

import json
import os
import sys
import tempfile
import time
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xlsxwriter

from phaselife.data import read_basis, read_curve, read_model, samples
from phaselife.engine.life.products.policies import Policies
from phaselife.engine.rates import Curve, FitSettings, calibrate
from phaselife.schemas.outputs import OUTPUTS
from phaselife.store.archive import Store

ROOT = Path(__file__).parents[1]
CASES = ROOT / "tests" / "reference" / "risk"
COMMAND = str(Path(sys.executable).with_name("phaselife"))
BASIS_FILE, MODEL_FILE, CURVE_FILE = (
    samples.FOLDER / name for name in (samples.BASIS, "paper-model.json", samples.CURVE)
)
BASIS, PAPER_MODEL, CURVE_2003 = read_basis(BASIS_FILE), read_model(MODEL_FILE), read_curve(CURVE_FILE).curve
ON_PAPER_MODEL = ("--basis", BASIS_FILE, "--model", MODEL_FILE)


def shared(name):
    """A third party's file, which the project may not hold."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"needs ../shared/{name}")
    return path


def reference(name):
    return json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_text())


def curve_of(rates, maturities=None):
    maturities = np.arange(1.0, len(rates) + 1) if maturities is None else np.asarray(maturities, float)
    return Curve(maturities, (1 + np.asarray(rates)) ** -maturities)


@cache
def shifted_model(dimension=4):
    return calibrate(CURVE_2003, FitSettings((dimension,))).model


def product_of(text):
    """The product `p` of a basis given as text."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "basis.toml").write_text(text)
        return read_basis(Path(folder, "basis.toml")).product("p")


def one_life(intensity, payment, term="until_time = 10", more=""):
    """A product with the states alive and dead, and one payment."""
    return product_of(
        f'[products.p]\nstates = ["alive", "dead"]\n{term}\n{more}\n'
        f'transitions = [{{ from = "alive", to = "dead", intensity = "{intensity}" }}]\npayments = [{{ {payment} }}]'
    )


def policies_of(product, ages, count=1, state=0, **parameters):
    product = BASIS.product(product) if isinstance(product, str) else product
    ones = np.ones(len(ages))
    values = {name: ones * np.array(value, float) for name, value in {**product.parameters, **parameters}.items()}
    return Policies(
        product, np.array(ages, float), (state * ones).astype(int), ones, count * ones, values, CURVE_2003.date
    )


def agrees_with_simulation(mean, variance, draws):
    """Within four standard errors, on both."""
    squares = (draws - mean) ** 2
    errors = np.array([variance**0.5, squares.std()]) / len(draws) ** 0.5
    return bool(np.all(np.abs([draws.mean() - mean, squares.mean() - variance]) < 4 * errors))


def write(path, text, encoding="utf-8"):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(text.encode(encoding))
    return path


def write_workbook(path, **sheets):
    with xlsxwriter.Workbook(path, {"default_date_format": "dd-mm-yyyy"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    return path


def write_curves(path, levels):
    """A small wide file with a row for each date in `levels`, which maps it to a rate in percent."""
    rows = [
        f"{date}," + ",".join(f"{level + 0.05 * years:.3f}" for years in (1, 2, 5, 10))
        for date, level in levels.items()
    ]
    return write(path, "\n".join(["date,1,2,5,10", *rows, ""]))


def without_server(**more):
    """The environment for a process that must not use the tests' Prefect server."""
    return {name: value for name, value in os.environ.items() if name != "PREFECT_API_URL"} | more


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited too long"
        time.sleep(0.02)
    return result


def check_output_tables(outputs, by=()):
    """Every parquet output has a schema, and keeps to it."""
    tables = {name: path for name, path in outputs.items() if path.endswith((".parquet", "valuations"))}
    assert tables
    for name, path in tables.items():
        OUTPUTS[name].validate(pd.read_parquet(path).drop(columns=list(by), errors="ignore"))


def configure(cli, **keys):
    """A quick monthly job in the working folder."""
    cli("init")
    quick = {"portfolio": "p.csv", "basis": str(BASIS_FILE), "dimensions": [2], "settle_seconds": 0, "retry_minutes": 0}
    keys = quick | {"paths": 1000} | keys
    dropped = {*keys, "volatility", "mean_reversion"}  # an anchored chain is slower
    kept = [line for line in Path("phaselife.toml").read_text().splitlines() if line.split(" ")[0] not in dropped]
    write("phaselife.toml", "\n".join(kept + [f"{key} = {json.dumps(value)}" for key, value in keys.items()]))
    write("p.csv", "policy_id,product,age,term\na,endowment,45,5\n")


def jobs():
    return list(Store.at("store").finished("run"))
