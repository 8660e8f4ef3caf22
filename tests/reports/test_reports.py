import os
import re
import shutil
import subprocess
import zipfile
from pathlib import Path

import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

from phaselife.reports.tables import Uncertain, amount
from support import CURVE_FILE, write

NAMES = ["<script>document.title='run'</script>", "=1+1"]
PRODUCT = """
[products."{}"]
states = ["@alive", "dead"]
until_time = 10
transitions = [{{ from = "@alive", to = "dead", intensity = 0.02 }}]
payments = [{{ in = "@alive", rate = 1000 }}]
"""


@pytest.fixture
def found(flow_cli, few_scenarios):
    write("b.toml", "".join(map(PRODUCT.format, NAMES)))
    write("p.csv", f"policy_id,product,age,count\na,{NAMES[0]},40,50\nb,=1+1,50,1\n=2+2,<r>x</r>,50,1\n")
    options = ("--basis", "b.toml", "--dimensions", "3,4", "--skip-invalid", "--paths", 5000, "--json")
    return flow_cli("run", "--curve", CURVE_FILE, "--portfolio", "p.csv", *options)


def test_the_workbook_has_real_numbers_and_keeps_text_as_text(found):
    risk, path = found["risk"], found["outputs"]["workbook"]
    book = CalamineWorkbook.from_path(path)
    rows = book.get_sheet_by_name("Products").to_python()
    assert [row[0] for row in rows[4:]] == [*NAMES, "All products"]
    assert rows[-1][2:4] == pytest.approx([risk["mean"], risk["std"]], rel=1e-14)
    assert book.get_sheet_by_name("Rejected").to_python()[-1][:2] == ["=2+2", "<r>x</r> "]
    with zipfile.ZipFile(path) as archive:
        assert not any(b"<f>" in archive.read(name) for name in archive.namelist())
    assert pd.read_parquet(risk["outputs"]["quantiles"])["quantile"].tolist() == list(risk["quantiles"].values())


@pytest.mark.plots
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_the_reports_open_in_a_browser(found, here):
    def opened(path):
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
        flags = ["--headless", "--disable-gpu", "--no-first-run", f"--user-data-dir={here / 'profile'}", *quiet]
        flags += ["--no-sandbox"] * (os.geteuid() == 0)
        return subprocess.check_output(
            ["chromium", *flags, "--dump-dom", Path(path).as_uri()], text=True, stderr=subprocess.DEVNULL, timeout=120
        )

    risk, page = found["risk"], opened(found["outputs"]["report"])
    assert "<title>Reserve and risk on 2003-12-31</title>" in page
    assert re.findall("<dd>(.*?)</dd>", page)[0] == amount(risk["mean"])
    shown = float(re.findall("<dd>(.*?)</dd>", page)[2].replace(",", ""))
    assert 0 < abs(shown - risk["quantiles"]["0.995"]) < risk["quantile_errors"]["0.995"] / 2
    assert "Analytic" not in page
    assert "Cross-check passed" in page
    assert "<script" not in page
    assert "&lt;script&gt;document.title" in page
    assert re.findall(r'<table id="(\w+)"', page)[:2] == ["quantiles", "cross_check"]
    assert 'id="model_spread"' in page
    assert re.findall(r'src="([^;]*)', page) == ["data:image/svg+xml"] * 5
    assert opened(found["outputs"]["calibration_report"]).count("<img") == 6


@pytest.mark.parametrize(
    ("value", "error", "shown"),
    [
        (1492.34, 0.4, "1,492.3"),
        (1492.34, 27, "1,492"),
        (3_925_545, 4000, "3,926,000"),
        (-0.2, 50, "0"),
        (1.23456, 0, "1.235"),
    ],
)
def test_a_figure_is_rounded_to_its_error(value, error, shown):
    assert Uncertain(value, error).shown(most_decimals=3) == shown
