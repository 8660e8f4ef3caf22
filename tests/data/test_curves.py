import datetime
import re
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from phaselife.data import CurveOptions, InputError, read_curve
from support import write, write_workbook

RATES, DAY = [0.021, 0.0235, 0.025], datetime.date(2024, 2, 1)


def read(text, encoding="utf-8", **options):
    with tempfile.TemporaryDirectory() as folder:
        return read_curve(write(Path(folder, "curve.csv"), text, encoding), CurveOptions(**options))


@pytest.mark.parametrize(
    "text",
    [
        "maturity,rate\n1,0.021\n2,0.0235\n3,0.025",
        "\ufeff Løbetid ; Rente (pct.) \r\n\r\n1 år;2,1\r\n2 år;2,35\r\n;\r\n3 år;2,5\r\n",
        "Risk-free curve\nsaved by hand\n\nTENOR\tSpot\n3Y\t2.5%\n12M\t2.1 %\n24 mdr\t2.35%\nSource: the regulator\n",
        'sep=,\nyears,zero rate (bp)\n1,"210"\n2,235\n3,250\n',
        "1,2.1\n2,2.35\n3,2.5\n",
        "1Y,2Y,3Y\n2.1,2.35,2.5\n",
        "Dato;Alpha;1 år;2 år;3 år\n01/02/2024;0,1;2,1;2,35;2,5\n31/01/2024;0,1;2;2;2\n",
        "maturity,2024-01-31,2024-02-01\n1,2,2.1\n2,2,2.35\n3,2,2.5\n",
        "date,country,maturity,rate\n45323,DK,1,2.1\n45323,SE,1,3\n45323,DK,2,2.35\n45323,DK,3,2.5\n",
        "maturity,Sweden,Denmark\n1,3,2.1\n2,3,2.35\n3,3,2.5\n",
        f"maturity,price\n0,1\n1,{1 / 1.021}\n2,{1.0235**-2}\n3,{1.025**-3}\n",
        f"Løbetid,Kurs\n1,{100 / 1.021}\n2,{100 * 1.0235**-2}\n3,{100 * 1.025**-3}\n",
        f"maturity,forward\n1,0.021\n2,{1.0235**2 / 1.021 - 1}\n3,{1.025**3 / 1.0235**2 - 1}\n",
        "maturity (months),yield (continuous)\n" + "".join(f"{12 * k},{np.log1p(x)}\n" for k, x in enumerate(RATES, 1)),
        "date,1,2,3,4,5\n20240201,2.1,2.35,2.5,,\n",
    ],
)
def test_each_layout_gives_the_same_curve(text):
    curve = read(text).curve
    assert curve.maturities.tolist() == [1, 2, 3]
    assert curve.zero_rates == pytest.approx(RATES, abs=1e-12)
    assert curve.date == (DAY if "2024" in text or "45323" in text else None)


@settings(max_examples=80)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["long", "wide", "by date"]),
    st.sampled_from(["price", "zero rate", "forward"]),
    st.sampled_from([(1, "", ""), (100, "", ""), (100, " (%)", ""), (100, "", "%"), (1e4, " in bp", "")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252", "xlsx", "parquet"]),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", ".")]),
    st.sampled_from(["{}", "{}Y", "{} år", " {} years"]),
    st.sampled_from(["%Y-%m-%d", "%d-%m-%Y", "%d/%m/%Y", "%d.%m.%Y", "%d-%b-%Y"]),
    st.booleans(),
)
@pytest.mark.slow
def test_random_curves_in_random_forms_read_back(seed, layout, quote, unit, form, marks, tenor, date_form, continuous):
    random = np.random.default_rng(seed)
    years = np.arange(1.0, random.integers(10, 60))
    forces = random.uniform(0.02, 0.05) + random.uniform(-0.03, 0.01) * np.exp(-years / random.uniform(3, 15))
    prices, (factor, words, sign) = np.exp(-np.cumsum(forces)), (1, "", "") if quote == "price" else unit
    rates = forces if quote == "forward" else np.cumsum(forces) / years
    values = prices if quote == "price" else factor * (rates if continuous else np.expm1(rates))
    cells, tenors = (
        [f"{value!r}{sign}".replace(".", marks[1]) for value in values.tolist()],
        [tenor.format(int(each)) for each in years],
    )
    date, heading = DAY.strftime(date_form), quote + words + " continuous" * continuous
    rows = {
        "long": [["Date", "Maturity", heading], *([date, *pair] for pair in zip(tenors, cells, strict=True))],
        "wide": [[heading], [], ["dato", *tenors], [date, *cells]],
        "by date": [[heading], ["Løbetid", date], *map(list, zip(tenors, cells, strict=True))],
    }["long" if form == "parquet" else layout]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "no-extension")
        if form == "xlsx":
            write_workbook(path, Ark1=rows)
        elif form == "parquet":
            pd.DataFrame(rows[1:], columns=rows[0]).to_parquet(path)
        else:
            write(path, "".join(marks[0].join(row) + "\r\n" for row in rows), form)
        curve = read_curve(path).curve
    assert curve.date == DAY
    assert curve.prices == pytest.approx(prices, rel=1e-11)


def test_a_workbook_with_real_numbers_and_dates(here):
    write_workbook("c.xlsx", Notes=[["Dato", 1, 2], [DAY, 9, 9]], Kurve=[[], ["", "Dato", 1, 2, 3], ["", DAY, *RATES]])
    curve = read_curve("c.xlsx").curve
    assert (curve.date, curve.zero_rates.tolist()) == (DAY, pytest.approx(RATES))


def test_eiopas_layout_in_a_zip_is_found_by_its_labels(here):
    def sheet(add):
        years = [["", "", year, 0.05, rate + add] for year, rate in enumerate(RATES, 1)]
        return [
            [],
            [],
            ["", "", "", "Norway", "Denmark"],
            ["", "", "", "NO_x", "DK_x"],
            ["", "", "Coupon_freq", 1, 1],
            ["", "", "VA", "n/a", 20],
            *years,
        ]

    write_workbook("b.xlsx", Main_Menu=[["2024-02-01"]], RFR_spot_no_VA=sheet(-0.002), RFR_spot_with_VA=sheet(0))
    with zipfile.ZipFile("month.zip", "w") as archive:
        archive.write("b.xlsx")
    found = read_curve("month.zip")
    assert (found.curve.date, found.curve.zero_rates.tolist()) == (DAY, pytest.approx(RATES))
    assert "Denmark, with the volatility adjustment (VA), by default" in " ".join(found.assumed)
    assert read_curve("month.zip", CurveOptions(va=False)).curve.zero_rates[0] == pytest.approx(0.019)


@pytest.mark.parametrize(
    ("text", "flag", "options", "first"),
    [
        ("maturity,rate\n1,0.05\n2,0.12\n3,0.2\n", "--unit", {"unit": "percent"}, 0.0005),
        ("maturity,rate (%)\n1,0.021\n2,0.0235\n3,0.025\n", "--unit", {"unit": "fraction"}, 0.021),
        ("date,1,2,3\n2024-02-01,0.99,0.97,0.95\n", "--quote", {"quote": "zero"}, 0.0099),
        ("date,1,2\n02/13/2024,2,2\n", "--month-first", {"month_first": True}, 0.02),
        ("maturity,rate a,rate b\n1,2,3\n2,2,3\n", "--column", {"column": "rate b"}, 0.03),
        ("maturity,par yield\n1,2\n2,2\n", "--quote zero", {"quote": "zero"}, 0.02),
        ("maturity,rate\n1,2\n2,2\n3,0.2\n4,2\n5,2\n", "--accept-spikes", {"accept_spikes": True}, 0.02),
    ],
)
def test_what_is_ambiguous_names_the_flag_that_settles_it(text, flag, options, first):
    with pytest.raises(InputError, match=flag):
        read(text)
    assert read(text, **options).curve.zero_rates[0] == pytest.approx(first)


def test_every_bad_cell_is_reported_at_once():
    with pytest.raises(InputError) as caught:
        read("maturity,rate\n1,2.0\n2,abc\n3,\n4,2.2\n4,2.2\n5,inf\nten,2.3\n6,1e999\n7,2.4\n")
    for expected in (
        "B3), maturity 2: 'abc' is not a number",
        "B4), maturity 3: the cell is empty",
        "A6): '4' is a duplicate",
        "B7",
        "A8",
        "B9",
    ):
        assert expected in str(caught.value)


@pytest.mark.parametrize("factor", [0.01, 0.1, 10, 100])
@pytest.mark.parametrize("row", [0, 1, 9, 19])
@pytest.mark.parametrize("quote", ["rate", "price"])
def test_one_tenor_far_off_is_caught(factor, row, quote):
    years = np.arange(1, 21)
    values = 1.2 + 0.08 * years if quote == "rate" else 1.03**-years
    values[row] *= factor
    with pytest.raises(InputError, match=rf"cannot be used:\n  line {row + 2},[^\n]*$"):
        read(f"maturity,{quote}\n" + "".join(f"{year},{value}\n" for year, value in zip(years, values, strict=True)))


def test_padding_with_zeros_is_refused_and_prices_above_one_are_not():
    with pytest.raises(InputError, match="padding"):
        read("date,1,2,3,4,5\n2024-02-01,2.1,2.2,2.3,0,0\n")
    assert read("maturity,price\n1,1.004\n2,1.006\n").curve.rho == pytest.approx(np.log(1.004))


def _zip(path, content):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", content)
    return bytearray(Path(path).read_bytes())


def _claiming(data, offset, value):
    at = data.index(b"PK\x01\x02") + offset
    return data[:at] + value + data[at + len(value) :]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: b"", "empty"),
        (lambda: b"maturity,rate\n", "no curve|no quotes"),
        (lambda: b"date,1,2,3\n2024-01-01,2,2,2\n2024-02-01,2,2", "middle of a line"),
        (lambda: b"maturity,rate\n1,2,5\n2,2,6\n", "more cells"),
        (lambda: Path(write_workbook("a.xlsx", a=[[1]])).read_bytes()[:900], "cut short"),
        (lambda: pd.DataFrame({"a": [1]}).to_parquet()[:200], "cut short"),
        (lambda: b"\xd0\xcf\x11\xe0" + bytes(600) + "EncryptedPackage".encode("utf-16-le"), "password"),
        (lambda: _claiming(_zip("z", "a"), 8, b"\x01"), "password"),
        (lambda: _claiming(_zip("z", "a"), 24, b"\0\0\0\x7f"), "unpacks to over"),
        (lambda: b"%PDF-1.7", "a PDF"),
        (lambda: b"<!doctype html><p>Not found", "web page"),
        (lambda: bytes(range(256)), "damaged"),
        (lambda: b"maturity,rate\n" + b"".join(b"%f,2\n" % (k / 20) for k in range(1, 3000)), "the limit is 2,500"),
    ],
)
def test_a_file_that_cannot_be_a_curve_exits_2_with_one_message(cli, make, message):
    Path("input.dat").write_bytes(make())
    err = cli("curve", "input.dat", status=2).err
    assert re.search(message, err)
    assert err.startswith("Error: input.dat")
    assert err.count("\n") == 1
