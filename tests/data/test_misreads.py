"""Small made-up files that are easy to misread, the remedies of their refusals, and a fuzz of the parsers."""

import contextlib
import datetime
import faulthandler
import json
import random
import re
import shlex
import shutil
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from phaselife.cli.main import invoke
from phaselife.data import CurveOptions, InputError, read_basis, read_curve, read_swaptions, samples
from phaselife.data.assets import load_assets
from phaselife.data.curves.history import load_history
from phaselife.data.files import values
from phaselife.data.files.source import InputFile, Notes
from phaselife.data.files.years import years_of
from phaselife.data.tables.reader import read_table
from phaselife.engine.life.products.parser import Vocabulary, parse
from phaselife.engine.rates import RateModel
from phaselife.portfolio import value
from phaselife.schemas.basis import TableSpec
from support import write

FOLDER = Path(__file__).with_name("misreads")
CASES = json.loads((FOLDER / "cases.json").read_text())
ZERO = RateModel.flat(0)


@pytest.fixture(autouse=True)
def files(here):
    shutil.copytree(FOLDER, ".", dirs_exist_ok=True)


def at(found, key):
    for part in re.findall(r"-?\w+", key):
        found = found[int(part)] if isinstance(found, list) else found[part]
    return found


def table(file, **keys):
    notes = Notes()
    return read_table("table", TableSpec(file=file, **keys), InputFile.at, notes), notes


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_each_is_read_right_or_refused(flow_cli, capsys, case):
    status = invoke(case["arguments"])
    found = json.loads(capsys.readouterr().out)
    if case["id"] == "18":  # it is read, and each policy lacks its sum
        assert "sum" in str(found) and "needs a column age" not in str(found)
    elif case["id"] == "22":
        assert found["maturities"][0] == pytest.approx(1 / 365)
    elif case["id"] == "08":
        assert "column D" in str(found["warnings"])
    elif "refuse" in case:
        assert status == 2
        assert [word for word in case["refuse"] if word not in found["error"]] == []
    elif case["id"] == "04":
        assert "--coupons 2" in found["error"]
    else:
        right = case["right"]
        assert status == 0, found
        seen = at(found, right["key"])
        if "holds" in right:
            assert [word for word in right["holds"] if word not in str(seen)] == []
        elif "holds_item" in right:
            assert any(
                {key: item[key] for key in right["holds_item"]} == pytest.approx(right["holds_item"]) for item in seen
            )
        else:
            assert seen == (
                right["value"] if isinstance(seen, str) else pytest.approx(right["value"], abs=right["tolerance"])
            )


@pytest.mark.parametrize(
    ("command", "key", "right"),
    [
        ("curve 03.csv --column bid", "zero_rates[0]", 0.021),
        ("curve 04.csv", "zero_rates[-1]", 0.0553043323),
        ("curve 04.csv --quote par", "zero_rates[-1]", 0.0553043323),
        ("curve 13.zip --sheet spot", "maturities[0]", 1),
        ("curve 14.csv --header-row 1 --maturity-column date", "maturities[-1]", 5),
    ],
)
def test_a_refusal_ends_with_what_to_add(cli, command, key, right):
    message = cli(*shlex.split(command), status=2).err
    remedy = re.search(r"( --[\w-]+ \S+)+$", " ".join(message.split()))[0]
    assert at(cli(*shlex.split(command + remedy), "--json"), key) == pytest.approx(right)


def test_a_table_s_refusal_names_a_column_that_then_works():
    with pytest.raises(InputError) as refusal:
        table("20.csv", holds="survivors")
    column = re.search(r'column = "(\w+)"', str(refusal.value))[1]
    assert table("20.csv", holds="survivors", column=column)[0].intensity(60) == pytest.approx(np.log(910 / 902))


def test_refusals_that_ask_for_a_mended_file_are_met_by_one():
    write("21.csv", Path("21.csv").read_text().replace("Dec 04", "Dec 2004"))
    assert read_curve("21.csv").curve.date == datetime.date(2004, 12, 30)
    write("26.csv", Path("26.csv").read_text().replace("age,1,1", "age,0,1"))
    assert table("26.csv", by="duration", ages="attained", holds="q")[0].intensities.shape == (1, 3, 3)
    write("18.csv", Path("18.csv").read_text().replace("capital", "sum"))
    assert value("18.csv", "18.toml", ZERO).total_reserve == pytest.approx(-350_000 * np.expm1(-0.01))


@pytest.mark.parametrize(
    ("text", "date", "maturities"),
    [
        ("maturity,rate (%),,maturity,rate (%)|1,2.1,,4,2.6|2,2.3,,5,2.7|3,2.5,,,", None, [1, 2, 3, 4, 5]),
        ("maturity,rate (%)|1,2.1|2,2.3||maturity,rate (%)|3,2.5", None, [1, 2, 3]),
        ("maturity,zero rate (%)|31-12-2025,2.4|31-12-2029,2.5", datetime.date(2024, 12, 31), [1, 5]),
        ("Year,Month,1Y,5Y|2023,Dec,3.31,2.52|2024,Jan,3.27,2.58", datetime.date(2024, 1, 31), [1, 5]),
    ],
)
def test_a_curve_in_blocks_or_with_dates_in_other_places(text, date, maturities):
    found = read_curve(write("curve.csv", text.replace("|", "\n")), CurveOptions(date=date))
    assert (found.curve.maturities.tolist(), found.warnings) == (maturities, ())


@pytest.mark.parametrize(
    "text", ["EUR OIS quotes|tenor,mid (%)|1Y,2.1|5Y,2.7", "id,tenor,last|EUSA1,1Y,2.1|EUSA5,5Y,2.7"]
)
def test_other_names_for_swaps_do_not_pass_for_zero_rates(text):
    with pytest.raises(InputError, match="--quote par"):
        read_curve(write("curve.csv", text.replace("|", "\n")))


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("in_force", ["0", "0", "1"]),
        ("Lapsed", ["J", "J", "N"]),
        ("Dødsdato", ["2020-01-01", "2020-01-01", ""]),
        ("status", ["Lapsed", "Lapsed", "P"]),
    ],
)
def test_the_filter_that_a_warning_offers_keeps_the_policies_in_force(heading, cells):
    book = pd.DataFrame({"policy_id": ["a", "b", "c"], "age": 40, heading: cells})
    (warning,) = value(book, "one.toml", ZERO).warnings
    basis = write("kept.toml", f"[portfolio]\n{warning[warning.index('keep = ') :]}\n{Path('one.toml').read_text()}")
    assert value(book, basis, ZERO).policies["policy_id"].tolist() == ["c"]


def test_a_filter_ignores_case_spaces_and_hyphens_but_not_a_sign():
    book = pd.DataFrame(
        {"age": 40, "status": ["In-force", "inforce", "IN  FORCE", "lapsed"], "code": ["1", "1", "-1", "1"]}
    )
    keep = '[portfolio]\nkeep = { status = "in force", code = "1" }\n'
    assert len(value(book, write("kept.toml", keep + Path("one.toml").read_text()), ZERO).policies) == 2


def test_a_table_may_go_on_in_a_second_block_but_not_repeat_a_duration():
    assert table("08.csv")[0].intensity(65) == pytest.approx(-np.log(1 - 0.0119))
    with pytest.raises(InputError, match="columns B and C"):
        table("26.csv", by="duration", ages="attained", holds="q")


def test_sexes_may_end_at_different_ages_and_the_base_year_may_have_a_fraction():
    write("q.csv", "age,female,male\n98,0.3,0.4\n99,0.35,0.45\n100,0.4,\n")
    write("r.csv", "age,female,male\n98,0.02,0.02\n")
    found = table("q.csv", holds="intensity", between="constant", improvements="r.csv", base_year=2022.5)[0]
    assert found.intensity(100.5, 2023.5, [0, 1]) == pytest.approx([0.98 * 0.4, 0.98 * 0.45])
    assert table("q.csv", holds="intensity", beyond="die")[0].intensity(100.5, sex=1) > 30


def test_the_last_year_of_an_improvement_scale_goes_on():
    found = table("15-q.csv", improvements="15-scale.csv", base_year=2021)[0]
    assert -np.expm1(-found.intensity(65, column=2025.5)) == pytest.approx(0.011 * 0.988 * 0.986**3)


@pytest.mark.parametrize("batch_size", [1, 10])
def test_an_empty_count_is_refused(batch_size):
    with pytest.raises(InputError, match=r"line 3.*count is empty"):
        value("25.csv", "one.toml", ZERO, batch_size=batch_size)


@pytest.mark.parametrize(
    ("file", "row"), [("27-clean.csv", None), ("27-zeros.csv", "2022-06-30"), ("27-year.csv", "2012-06-30")]
)
def test_a_stray_row_of_a_history_is_named(file, row):
    notes = Notes()
    load_history(InputFile.at(file), CurveOptions(), False, None, notes)
    assert [row in text for text in notes.warnings] == [True] * bool(row)


def test_dates_in_formulas_and_a_danish_yes(cli):
    samples.write_samples(Path("samples"))
    layout = (
        '\n[portfolio]\nproduct = "guaranteed_pension"\nretirement_age = "Pensionsdato - Fødselsdato"\npremium = 1\n'
    )
    basis = write("samples/own.toml", Path("samples/basis.toml").read_text() + layout)
    found = cli("portfolio", "28.csv", "--basis", basis, "--date", "2024-12-31", "--json")["rows"]
    assert [row["retirement_age"] for row in found] == pytest.approx([67.06, 67.08], abs=0.005)
    assert [row["paid_up"] for row in found] == [1, 0]


def test_a_workbook_s_error_is_refused_and_a_formula_that_was_never_calculated_is_said():
    basis = samples.FOLDER / samples.BASIS
    with pytest.raises(InputError, match="row 3"):
        value("29-error.xlsx", basis, ZERO)
    assert any("never calculated" in text for text in value("29-uncalculated.xlsx", basis, ZERO).warnings)


def test_a_disabled_life_without_a_duration_is_warned_of():
    book = pd.DataFrame({"product": "disability_cover", "age": [50], "state": "disabled", "premium": 0})
    basis = read_basis(samples.FOLDER / samples.BASIS)
    assert any("give no duration" in text for text in value(book, basis, ZERO).warnings)
    assert not any("give no duration" in text for text in value(book.assign(duration=0), basis, ZERO).warnings)


PIECES = [
    *'0123456789.,;-+/*()% eE"\n\t',
    "**",
    "age",
    "exp",
    " if ",
    " else ",
    "1e999",
    "2024-12-31",
    "10Y",
    "nan",
    "\u0663",
    "\u00b2",
    "9" * 30,
    "\0",
]


def mangled(text, chance):
    for _ in range(chance.randint(1, 4)):
        start = chance.randrange(len(text) + 1)
        text = text[:start] + chance.choice(PIECES) + text[start + chance.choice([0, 1, 1, 6]) :]
    return text


@pytest.fixture
def capped():
    """A parser that hangs ends its process, and one that takes over 200 MB fails the test."""
    faulthandler.dump_traceback_later(300, exit=True, file=sys.__stderr__)
    tracemalloc.start()
    yield
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    faulthandler.cancel_dump_traceback_later()
    assert peak < 200e6


@pytest.mark.slow
def test_mangled_input_gives_a_result_or_an_input_error(capped):
    chance = random.Random(0)
    today = datetime.date(2024, 12, 31)
    write(
        "assets.csv",
        "kind,side,notional,maturity,rate,expiry\nbond,,70000,2032-12-31,0.04,\nswaption,payer,5,20,5%,2\n",
    )
    readers = {
        "01.csv": read_curve,
        "10.csv": read_curve,
        "14.csv": lambda path: read_curve(path, CurveOptions(date=today, header_row=1, maturity_column="date")),
        "02.csv": read_swaptions,
        "23.csv": lambda path: table(path, by="duration", holds="q", ages="attained"),
        "08.csv": table,
        "assets.csv": lambda path: load_assets(InputFile.at(path), today, Notes()),
    }
    read = 0
    for _ in range(25):
        cells = values.column_of(mangled(text, chance) for text in ("31-12-2024", "1.234,5", "2024M12", "6M"))
        for parser in (
            values.dates,
            values.month_ends,
            lambda cells: values.numbers(cells, "comma"),
            lambda cells: cells.map(years_of),
        ):
            parser(cells)
        with contextlib.suppress(InputError):
            parse(mangled("0.0005 + 10**(0.038*age - 4.12)", chance), Vocabulary(["age"], {}))
        for name, reader in readers.items():
            write("mangled.csv", mangled(Path(name).read_text(), chance))
            with contextlib.suppress(InputError, UserWarning):
                reader("mangled.csv")
                read += 1
    assert read
