import subprocess
import sys

import pytest
import typer

from phaselife.cli.main import app
from support import BASIS_FILE, CURVE_FILE, MODEL_FILE, ON_PAPER_MODEL

PENSION = ("contract", BASIS_FILE, "--product", "pension", "--set", "age=40")


def test_curve_prints_what_it_read(cli):
    found = cli("curve", CURVE_FILE, "--json")
    assert (found["date"], found["rho"], found["prices"][0], len(found["maturities"])) == (
        "2003-12-31",
        0,
        0.9755051,
        30,
    )
    assert found["zero_rates"][0] == pytest.approx(1 / 0.9755051 - 1)
    assert "zero-coupon prices" in cli("curve", CURVE_FILE).out


def test_contract_gives_the_papers_pension(cli):
    found = cli(*PENSION, "--model", MODEL_FILE, "--moments", 4, "--quantiles", "0.995", "--paths", 2000, "--json")
    assert found["premium"] == pytest.approx(0.1742116, abs=5e-8)
    assert found["moments"] == pytest.approx([0, 5.008851733, 31.61954232, 420.5354188], rel=1e-6, abs=1e-6)
    assert found["quantiles"] == pytest.approx({"0.995": 12.128}, abs=0.01)
    text = cli(*PENSION, "--flat-rate", 0.010050167084168, "--quantiles", "0.5", "--paths", 2000).out
    assert "premium is 0.4642074" in text
    assert "disabled" in text


def test_contract_takes_a_birth_date_and_solves_for_a_benefit(cli):
    facts = (
        "--set",
        "birth_date=1984-06-01",
        "--date",
        "2024-06-01",
        "--set",
        "premium=0.17421163221796",
        "--solve",
        "life_annuity",
    )
    assert cli(*PENSION[:4], *facts, "--model", MODEL_FILE, "--json")["parameters"]["life_annuity"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("curve", "missing.csv"), "missing.csv: there is no such file"),
        (PENSION, "--model"),
        ((*PENSION, "--flat-rate", 5), "such as 0.05"),
        ((*PENSION, "--model", "latest"), "no finished calibration"),
        ((*PENSION, "--flat-rate", 0, "--set", "retirment_age=60"), "Did you mean 'retirement_age'"),
        ((*PENSION, "--flat-rate", 0, "--quantiles", "99.5"), "between 0 and 1"),
        ((*PENSION, "--flat-rate", 0, "--solve", "pention"), "--solve"),
        (("calibrate", CURVE_FILE, "--dimensions", "5,x"), "--dimensions"),
        (("value", "missing.parquet", *ON_PAPER_MODEL), "missing.parquet"),
        (("runs", "verify"), "no store"),
        (("curve", "--no-such-flag"), "--help"),
    ],
)
def test_bad_input_exits_2_and_json_stays_one_object(cli, arguments, message):
    result = cli(*arguments, "--json", status=2)
    assert message in result.err
    assert result.out.startswith('{\n "error"')


def test_nothing_is_overwritten(cli):
    for arguments in (("samples",), ("init",), ("synthetic", "p.parquet", "--policies", 5)):
        cli(*arguments)
        assert "exists already" in cli(*arguments, status=2).err


def test_every_command_has_help_and_takes_json(cli):
    root = typer.main.get_command(app).commands
    commands = {(name,): each for name, each in root.items() if name != "runs"} | {
        ("runs", name): each for name, each in root["runs"].commands.items()
    }
    for words, command in commands.items():
        assert "--json" in cli(*words, "--help").out
        assert all(parameter.help for parameter in command.params), words


def test_the_quick_commands_never_import_prefect(here):
    commands = [
        ["curve", CURVE_FILE],
        [*PENSION, "--flat-rate", 0],
        ["runs", "list"],
        ["value", "missing", *ON_PAPER_MODEL],
        ["runs", "verify"],
    ]
    commands = [list(map(str, each)) for each in commands]
    script = (
        f"import sys; from phaselife.cli.main import invoke; print(list(map(invoke, {commands})), "
        "'prefect' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).endswith("[0, 0, 0, 2, 0] False\n")
