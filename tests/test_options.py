"""One declaration gives the flag, the flow's parameter, the keyword, the schedule's key and the manual's row."""

import inspect
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import typer

from phaselife import flows, portfolio
from phaselife.cli.main import app
from phaselife.data import InputError
from phaselife.engine.rates import RateModel
from phaselife.flows.inbox import Monthly
from phaselife.schemas.schedule import ScheduleFile
from support import BASIS, CURVE_FILE, ROOT, configure

BOOK = pd.DataFrame({"policy_id": ["a"], "product": "term_insurance", "age": 60, "premium": 0, "term": 1, "count": 50})
INPUTS = BOOK, BASIS, RateModel.flat(0.02)
ONLY_RECORDED = {"store", "dask", "flat_rate", "since"}


def defaults(function):
    return {name: each.default for name, each in inspect.signature(function).parameters.items()}


@pytest.mark.parametrize("name", flows.__all__)
def test_commands_flows_functions_and_schedule_have_the_same_options(name, here):
    flow = getattr(flows, name)
    command = typer.main.get_command(app).commands[name.replace("_", "-")]
    flags = {each.name: inspect.Parameter.empty if each.required else each.default for each in command.params}
    assert defaults(flow.fn) | {"json": False} == flags
    assert all(flow.parameters.properties[option]["description"] for option in defaults(flow.fn))
    if hasattr(portfolio, name):
        expected = {option: default for option, default in defaults(flow.fn).items() if option not in ONLY_RECORDED}
        assert defaults(getattr(portfolio, name)) | {"model": None} == expected
    one_off = {"curve", "date", "model", "all_dates", "warm_start", "vasicek", "g2pp", "years", "flat_rate", "since"}
    assert defaults(flow.fn).keys() - one_off <= ScheduleFile.model_fields.keys()


def test_the_manuals_reference_is_as_the_source_gives_it():
    assert subprocess.run([sys.executable, ROOT / "docs/reference.py", "--check"], check=False).returncode == 0


def test_help_loads_no_library_that_calculates():
    code = "from phaselife.cli.main import invoke; import sys; invoke(['run', '--help']); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-P", "-c", code], text=True).split()
    assert "Fitting" in loaded
    assert not {"numpy", "pandas", "prefect"} & set(loaded)


@pytest.mark.parametrize(
    "given",
    [
        {"quantiles": 0.995, "paths": 1e4, "seed": None},
        {"quantiles": np.array([0.995]), "paths": np.int64(10_000), "seed": 0.0, "solve": None, "exact": np.False_},
        {"quantiles": "0.995", "paths": "10000", "date": "31-12-2024", "series": {"order": 6}},
    ],
)
def test_an_argument_in_a_natural_form_works(few_scenarios, given):
    found = portfolio.risk(*INPUTS, **given)
    assert (list(found.quantiles), found.cross_check.paths) == ([0.995], 10_000)


@pytest.mark.parametrize(
    ("function", "name", "given"),
    [
        *((portfolio.risk, "quantiles", each) for each in (99.5, [], ["high"], [None], {"a": 1}, [np.nan], object())),
        *((portfolio.risk, "paths", each) for each in (10.5, "many", -1, [1], np.inf)),
        *((portfolio.risk, "seed", each) for each in (-1, 1.5, "x")),
        (portfolio.risk, "precision", "fine"),
        (portfolio.risk, "series", {"c": 1}),
        (portfolio.risk, "series", 3),
        (portfolio.value, "solve", 3),
        (portfolio.value, "decimal", "dot"),
        (portfolio.value, "stress", 3),
        (portfolio.value, "by", [3]),
        (portfolio.value, "date", 20.5),
        (portfolio.value, "exact", "perhaps"),
        (portfolio.value, "portfolio_sheet", 1),
        (portfolio.solvency, "parameters", {}),
        (portfolio.solvency, "curve_up", 0.01),
        (portfolio.solvency, "llfr_weights", {"long": 1}),
    ],
)
def test_any_other_is_refused_by_its_name(function, name, given):
    with pytest.raises(InputError, match=name.removesuffix("s")):
        function(*INPUTS, **{name: given})


def test_the_schedule_takes_every_option_and_keeps_its_old_keys(cli):
    configure(
        cli, solve="pension", decimal="comma", accept_spikes=True, by=["fund"], tolerance_bp=3, swaption_sheet="x"
    )
    job = Monthly.read("phaselife.toml")
    valuation, risk = job.plan.parts
    assert (valuation.by, risk.solve, risk.file.decimal) == (("fund",), "pension", "comma")
    assert (job.plan.calibration.curve.accept_spikes, job.plan.calibration.fit.tolerance_bp) == (True, 3)
    assert job.remarks == ["phaselife.toml: --swaption-sheet has no effect without --swaptions."]


def test_an_option_without_effect_is_mentioned(flow_cli):
    built = ("--extrapolate", "smith-wilson", "--ufr", 0.04, "--last-liquid", 20, "--alpha", 0.1, "--convergence", 70)
    found = flow_cli("calibrate", CURVE_FILE, "--dimensions", 1, *built, "--years", 50, "--json")
    assert {text.split()[0] for text in found["warnings"] if "has no effect" in text} == {"--convergence", "--years"}


def test_a_sheet_is_mentioned_where_the_portfolio_has_none(tmp_path):
    BOOK.to_parquet(tmp_path / "book.parquet")
    for book in (BOOK, tmp_path / "book.parquet"):
        assert "--portfolio-sheet" in str(portfolio.value(book, *INPUTS[1:], portfolio_sheet="2026").warnings)
        assert "--portfolio-sheet" not in str(portfolio.value(book, *INPUTS[1:]).warnings)
