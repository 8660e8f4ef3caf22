"""Groups, cash flows that reconcile, bonus potential, and the roll-forward."""

import datetime
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

from phaselife.data import InputError, read_basis
from phaselife.data.files.source import Notes
from phaselife.data.portfolios.sources import PortfolioTable
from phaselife.engine.rates import RateModel
from phaselife.engine.rates.forward import rolled
from phaselife.portfolio import value
from phaselife.portfolio.roll_forward import Side, rolled_forward, years_between
from phaselife.portfolio.settings import ValuationSettings
from phaselife.portfolio.valuer import Valuer
from support import BASIS, BASIS_FILE, PAPER_MODEL, ROOT, check_output_tables, shifted_model, write

WITH_PROFIT = ROOT / "tests/reference/with-profit/dividend-surrender-paid-up.toml"
YEAR_ENDS = datetime.date(2023, 12, 31), datetime.date(2024, 12, 31)
STEPS = ("unwinding", "expected_payments", "experience", "curve", "basis", "new")
ANNUITY = """
[products.p]
states = ["alive", "dead"]
until_age = 80
transitions = [{{ from = "alive", to = "dead", intensity = {mu} }}]
payments = [{{ in = "alive", rate = {rate} {dates} }}]
"""


def pensions(size, seed=0):
    random = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "policy_id": np.arange(size),
            "product": "guaranteed_pension",
            "age": random.uniform(45, 75, size),
            "entry_age": 35,
            "life_annuity": random.uniform(1e3, 1e4, size),
            "guarantee": random.choice([0.005, 0.045], size),
            "premium": random.uniform(500, 3000, size),
            "paid_up": random.random(size) < 0.2,
            "fund": random.choice(["=A", "<b>", "007"], size),
            "band": random.integers(1, 9, size),
        }
    )


@pytest.mark.parametrize("size", [12, 120], ids=["general solver", "kernel"])
def test_a_group_has_the_figures_of_its_policies_alone(here, size):
    book = pensions(size)
    stress = write("s.toml", "[scenarios.longer]\nmortality = 0.8")
    found = value(book, BASIS, shifted_model(), by=["fund", "band"], stress=stress, batch_size=70)
    assert found.policies["band"].tolist() == book["band"].astype(str).tolist()
    assert found.groups["reserve"].sum() == pytest.approx(found.total_reserve, rel=1e-12)
    for group in found.as_json()["groups"][::9]:
        alone = value(
            book.query("fund == @group['fund'] and band == " + group["band"]), BASIS, shifted_model(), stress=stress
        )
        assert (group["policies"], group["reserve"]) == (len(alone.policies), pytest.approx(alone.total_reserve))
        assert group["scenarios"]["longer"] == pytest.approx(alone.scenarios["change longer"][0], rel=1e-5)
        own = found.payments[(found.payments["fund"] == group["fund"]) & (found.payments["band"] == group["band"])]
        by_name = [each.groupby(["payment", "year"])["amount"].sum() for each in (own, alone.payments)]
        assert by_name[0].sub(by_name[1], fill_value=0).abs().max() < 1e-6 * alone.total_benefits


def test_a_column_with_too_many_values_or_none_is_refused_and_a_figures_name_is_kept_apart():
    with pytest.raises(InputError, match="more than 500 groups, since 'age'"):
        value(pensions(600), BASIS, shifted_model(), by=["fund", "age"])
    with pytest.raises(InputError, match="Did you mean 'fund'"):
        value(pensions(3), BASIS, shifted_model(), by="funds")
    found = value(pensions(3).assign(reserve="x"), BASIS, shifted_model(), by=["reserve", "product"])
    assert found.groups[["portfolio reserve", "reserve"]].iloc[0].tolist() == ["x", found.total_reserve]


@pytest.mark.parametrize("tax", ["short rate", "annual zero rates", "continuous zero rates"])
@pytest.mark.parametrize("dates", ["", ", per_year = 1", ", per_year = 12, from_age = 50"])
def test_the_cash_flows_on_the_published_curve_give_the_reserve(here, tax, dates):
    text = ANNUITY.format(mu=0.02, rate=100, dates=dates) + f'tax = {{ rate = 0.153, on = "{tax}" }}'
    found = value(pd.DataFrame({"age": [40.3, 61.7]}), write("b.toml", text), shifted_model())
    flows = found.payments
    assert flows["amount"] @ shifted_model().prices(flows["time"]) == pytest.approx(found.total_reserve, rel=2e-4)
    assert flows.query("kind != 'tax'")["discounted"].sum() < 0.95 * found.total_reserve
    assert found.cash_flows["discounted"].sum() == pytest.approx(found.discounted_cash_flows)


def test_the_tax_is_its_share_of_the_interest_on_the_reserve(here):
    text = ANNUITY.format(mu=0, rate=1, dates="") + 'tax = { rate = 0.25, on = "short rate" }'
    found = value(pd.DataFrame({"age": [70]}), write("b.toml", text), RateModel.flat(math.expm1(0.04)))
    reserves = -np.expm1(-0.03 * (10 - np.arange(0.5, 10))) / 0.03
    assert found.cash_flows["tax"].tolist() == pytest.approx(0.25 * 0.04 * reserves, rel=1e-2)


def test_with_bonus_the_flows_reconcile_through_their_covariance_and_coarse_years_are_warned_of(here):
    book = pd.DataFrame({"product": list(read_basis(WITH_PROFIT).products)[-1], "age": [50.0], "entry_age": 40})
    found = value(book, WITH_PROFIT, PAPER_MODEL)
    assert found.discounted_cash_flows == pytest.approx(found.total_reserve, abs=5e-4 * found.total_benefits)
    assert abs(found.payments.query("kind == 'covariance'")["discounted"].sum()) > 5e-4 * found.total_benefits
    steep = value(
        pd.DataFrame({"age": [70]}), write("b.toml", ANNUITY.format(mu=0, rate=1, dates="")), RateModel.flat(0.3)
    )
    assert "is not the reserve" in " ".join(steep.warnings)


@pytest.mark.parametrize("exact", [False, True])
def test_bonus_potential_does_not_net_and_the_surrender_value_is_todays(here, exact):
    text = (
        BASIS_FILE.read_text()
        .replace('file = "', f'file = "{BASIS_FILE.parent}/')
        .replace('improvements = "', f'improvements = "{BASIS_FILE.parent}/')
    )
    text += """
[products.p]
extends = "guaranteed_pension"
[[products.p.payments]]
name = "surrender value"
on = ["active", "surrendered"]
amount = "0.9 * technical_reserve + 0.01 * technical_benefits"
"""
    book = pensions(20).assign(product="p", age=lambda frame: frame["age"].where(frame["age"] > 70, 50))
    found = value(book, write("b.toml", text), RateModel.flat(0.03), "2024-01-01", exact=exact)
    policies = found.policies
    margins = policies["technical_reserve"] - policies["guaranteed"]
    assert margins.min() < 0 < margins.max()
    assert found.total_bonus_potential == pytest.approx(margins.clip(lower=0).sum())
    assert found.guarantees["bonus_potential"].sum() == pytest.approx(found.total_bonus_potential)
    benefits = value(book.assign(paid_up=True), "b.toml", RateModel.flat(0.03), "2024-01-01").policies[
        "technical_reserve"
    ]
    expected = (0.9 * policies["technical_reserve"] + 0.01 * benefits) * (book["age"] == 50)
    assert policies["surrender_value"].tolist() == pytest.approx(expected.tolist())


def side(book, basis, model, date, by=()):
    valuer = Valuer(PortfolioTable(book), basis, model, ValuationSettings(date=date, by=by, skip_invalid=True))
    path = Path(f"valued-{date}-{len(list(Path().iterdir()))}.parquet")
    pd.concat(batch.valued for batch in valuer.in_memory(Notes())[0]).to_parquet(path)
    return Side(valuer, [path])


@pytest.mark.parametrize("mu", [0, 0.05])
def test_each_step_of_an_annuitys_roll_forward(here, mu):
    old, new = (read_basis(write("b.toml", ANNUITY.format(mu=mu, rate=rate, dates=""))) for rate in (100, 110))

    def annuity(years, force):
        return -100 * math.expm1(-(force + mu) * years) / (force + mu)

    before = pd.DataFrame({"policy_id": ["stays", "moves", "leaves"], "age": 60, "fund": ["A", "A", "B"]})
    after = pd.DataFrame({"policy_id": ["comes", "stays", "moves"], "age": [70, 61, 61], "fund": ["B", "A", "B"]})
    models = (RateModel.flat(math.expm1(force)) for force in (0.03, 0.02))
    sides = map(side, (before, after), (old, new), models, YEAR_ENDS, [(), ("fund",)])
    roll = rolled_forward(*sides, is_same_basis=False)
    expected = math.exp(-mu) * annuity(19, 0.03)
    paid = annuity(1, 0) if mu else 100
    assert roll.expected_payments == pytest.approx(-3 * paid)
    assert roll.unwinding == pytest.approx(3 * (expected + paid - annuity(20, 0.03)))
    assert roll.experience_parts["left"] == pytest.approx(-expected)
    assert roll.experience_parts["other"] == pytest.approx(2 * (annuity(19, 0.03) - expected), abs=1e-6)
    assert roll.curve == pytest.approx(2 * (annuity(19, 0.02) - annuity(19, 0.03)))
    assert (roll.basis, roll.new) == pytest.approx((0.2 * annuity(19, 0.02), 1.1 * annuity(10, 0.02)))
    for each in (roll, *roll.groups):
        assert each.opening + sum(getattr(each, step) for step in STEPS) == pytest.approx(each.closing, rel=1e-13)
    assert [(each.fund, each.policies["left"], each.policies["new"]) for each in roll.groups] == [
        ("A", 0, 0),
        ("B", 1, 1),
    ]


@pytest.mark.parametrize(
    "dates",
    [", per_year = 1", ', per_year = 12, timing = "arrears"', ', per_year = 1, timing = "arrears", from_age = 50'],
)
def test_a_payment_on_the_closing_date_is_counted_once_on_a_curve_that_follows_its_forwards(here, dates):
    text = ANNUITY.format(mu=0, rate=100, dates=dates).replace(
        "}]\n", '}, { in = "alive", amount = 500, at_age = 61 }]\n'
    )
    basis = read_basis(write("b.toml", text.replace(', { in = "alive", amount = 500, at_age = 61 }', "", 1)))
    models = shifted_model(), rolled(shifted_model(), 1.0, YEAR_ENDS[1])
    assert models[1].prices([9.5]) == pytest.approx(models[0].prices([10.5]) / models[0].prices([1]))
    sides = map(side, (pd.DataFrame({"age": [age]}) for age in (60, 61)), [basis] * 2, models, YEAR_ENDS)
    roll = rolled_forward(*sides, is_same_basis=True)
    assert (roll.experience, roll.curve) == pytest.approx((0, 0), abs=1e-6)


def test_a_book_that_follows_its_basis_has_no_experience_on_average(here):
    """With constant intensities in the year, each life's state at its end can be drawn without the product."""
    basis = read_basis(
        write(
            "b.toml",
            """
    [products.p]
    states = ["active", "disabled", "dead"]
    until_age = 70
    tax = { rate = 0.153, on = "short rate" }
    transitions = [
      { from = "active", to = "disabled", intensity = 0.1 },
      { from = "active", to = "dead", intensity = 0.05 },
      { from = "disabled", to = "dead", intensity = 0.15 },
    ]
    payments = [{ kind = "premium", in = "active", rate = 3 }, { in = "disabled", rate = "10 + 100 * r" }]
    """,
        )
    )
    random = np.random.default_rng(1)
    before = pd.DataFrame({"policy_id": np.arange(20_000), "age": 55.0, "year": np.arange(20_000) // 100})
    to_disabled, to_dead, later = (random.exponential(1 / rate, len(before)) for rate in (0.1, 0.05, 0.15))
    is_disabled = to_disabled < np.minimum(to_dead, 1)
    after = before.assign(age=56.0, state=np.where(is_disabled, "disabled", "active"))
    after = after[np.where(is_disabled, to_disabled + later, to_dead) > 1]
    sides = map(side, (before, after), [basis] * 2, [PAPER_MODEL] * 2, YEAR_ENDS, [("year",)] * 2)
    roll = rolled_forward(*sides, is_same_basis=True)
    years = np.array([group.experience for group in roll.groups])
    assert abs(years.mean()) < 3 * years.std() / len(years) ** 0.5 < 0.2 * roll.experience_parts["changed_state"] / 200
    assert roll.policies["changed_state"] == (after["state"] == "disabled").sum()


def test_going_paid_up_is_told_apart(here):
    before = pensions(20).assign(paid_up=False, age=50)
    after = before.assign(age=50.25, paid_up=before.index < 3, state=np.where(before.index == 5, "disabled", "active"))
    dates = datetime.date(2023, 11, 30), datetime.date(2024, 2, 29)
    roll = rolled_forward(
        *map(side, (before, after[:-2]), [BASIS] * 2, [shifted_model()] * 2, dates), is_same_basis=True
    )
    assert (roll.years, roll.policies) == (
        0.25,
        {"left": 2, "changed_state": 1, "went_paid_up": 3, "other": 14, "new": 0},
    )
    assert years_between(dates[0], datetime.date(2023, 12, 15)) == pytest.approx(15 / 366)


def test_a_rejected_policy_does_not_pass_for_a_leaver_in_silence(here):
    before = pensions(6).assign(age=50)
    after = before.assign(age=[51, 51, 51, 51, -1, 51])[:-1]
    roll = rolled_forward(*map(side, (before, after), [BASIS] * 2, [PAPER_MODEL] * 2, YEAR_ENDS), is_same_basis=True)
    assert roll.policies["left"] == 2 and roll.remarks[0].endswith("now rejected: 1.")


@pytest.mark.plots
def test_the_page_and_the_workbook_of_a_close(flow_cli):
    flow_cli("samples", ".")
    write("basis.toml", 'currency = "<DKK>"\n' + Path("basis.toml").read_text())
    pensions(30).to_parquet("2023-12.parquet")
    pensions(30)[2:].eval("age = age + 1").to_parquet("2024-12.parquet")
    command = "value", "{month}.parquet", "--basis", "basis.toml", "--flat-rate", 0.03, "--by", "fund", "--json"
    first = flow_cli(*command, "--date", YEAR_ENDS[0])
    second = flow_cli(*command, "--date", YEAR_ENDS[1], "--since", first["run_id"], "--stress", "scenarios.toml")
    plain = flow_cli(*command, "--date", YEAR_ENDS[1])
    assert (
        flow_cli("runs", "diff", first["run_id"], plain["run_id"], "--json")["roll_forward"] == second["roll_forward"]
    )
    check_output_tables(second["outputs"], by=["fund"])
    page = Path(second["outputs"]["report"]).read_text(encoding="utf-8")
    assert all(text in page for text in ("Amounts are in &lt;DKK&gt;", "&lt;b&gt;", "2023-12-31", "active to disabled"))
    sheet = CalamineWorkbook.from_path(second["outputs"]["workbook"]).get_sheet_by_name("Groups").to_python()
    assert [row[0] for row in sheet[2:]] == [
        "Valued on 2024-12-31. Amounts are in <DKK>.",
        "fund",
        "007",
        "<b>",
        "=A",
        "Total",
    ]
    assert sheet[-1][2] == pytest.approx(second["total_reserve"])
    assert "Give an earlier one" in flow_cli(*command, "--date", YEAR_ENDS[0], "--since", plain["run_id"], status=2).err


def test_key_rates_do_not_stop_the_roll_forward(flow_cli):
    flow_cli("samples", ".")
    building = "--extrapolate", "smith-wilson", "--last-liquid", 20, "--ufr", 0.042, "--dimensions", 2
    valuing = "value", "with-profit.csv", "--basis", "with-profit.toml", "--model", "latest", "--key-rates", "--json"
    flow_cli("calibrate", "fsa-2003-12-31.csv", *building)
    first = flow_cli(*valuing)
    flow_cli("calibrate", "invented-2004-01-31.csv", *building)
    second = flow_cli(*valuing, "--since", "latest")
    assert second["roll_forward"]["opening"] == pytest.approx(first["total_reserve"])
    assert len(second["key_rates"]) == 20


def test_a_column_that_is_named_twice_counts_once():
    assert value(pensions(6), BASIS, RateModel.flat(0.03), by=["fund", "fund"]).by == ["fund"]
