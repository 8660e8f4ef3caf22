"""Faults that were once silent, each with a second input of its kind, and a slice of the hunt for more."""

import math
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

from benchmarks import hunter
from phaselife import portfolio
from phaselife.data import InputError, read_basis
from phaselife.engine.distribution import distribution, simulate
from phaselife.engine.distribution.books import phases
from phaselife.engine.life import Contract
from phaselife.engine.life.products.reserve_tables import ReserveTables
from phaselife.engine.life.valuation import value_policies
from phaselife.engine.rates import RateModel, anchoring
from phaselife.engine.rates.building.instruments import Instruments
from phaselife.engine.rates.building.smith_wilson import least_alpha
from support import ROOT, one_life, policies_of, product_of, shifted_model, write

FLAT = RateModel.flat(0.03)
CHAIN = RateModel([-0.01, 0.03, 0.12], [[-0.4, 0.3, 0.1], [0.2, -0.3, 0.1], [0.05, 0.45, -0.5]], [0, 1, 0])
FOLDER = ROOT / "tests" / "reference" / "hunted"


def case(name):
    return FOLDER / f"{name}.csv", FOLDER / f"{name}.toml"


def lives(count, age=40):
    return pd.DataFrame({"policy_id": np.arange(count).astype(str), "age": age + 0.37 * np.arange(count)})


def test_a_date_whose_formula_uses_the_age():
    valued = portfolio.value(*case("1-date-uses-age"), FLAT)
    assert valued.sharing.policies == 200
    assert valued.policies["reserve"][15] == pytest.approx(61_549.19, abs=0.01)


def test_a_peak_in_the_middle_of_a_cell():
    reserve = portfolio.value(*case("2-peak"), FLAT, exact=True).policies["reserve"][1]
    assert reserve == pytest.approx(1e6 * math.exp(-0.095 - 0.2 * math.sqrt(math.pi)) / 1.03**9.5, rel=1e-7)


@pytest.mark.parametrize(
    ("bump", "area"),
    [
        *((f"exp(-((age - 65) / {width})**2)", width * math.sqrt(math.pi)) for width in (0.003, 0.03, 0.3, 0.42)),
        ("10**(-((age - 65) / 0.02)**2)", 0.02 * math.sqrt(math.pi / math.log(10))),
        ("1 / (1 + ((age - 65) / 0.01)**2)**4", 0.01 * 5 * math.pi / 16),
        ("max(1 - ((age - 65) / 0.01)**2, 0)", 0.04 / 3),
        ("(1 if (age - 65)**2 < 1e-4 else 0)", 0.02),
        ("(1 if abs(age**2 - 65**2) < 1 else 0)", math.sqrt(65**2 + 1) - math.sqrt(65**2 - 1)),
        ("(1 if exp(-((age - 65) / 0.01)**2) > 0.5 else 0)", 0.02 * math.sqrt(math.log(2))),
    ],
)
@pytest.mark.parametrize("exact", [False, True])
def test_a_peak_is_seen_wherever_it_lies(bump, area, exact):
    product = one_life(f"0.01 + {bump}", 'in = "alive", amount = 1, at_age = 70', "until_age = 70")
    ages = 60 + np.arange(200) / 200
    found = value_policies(policies_of(product, ages), FLAT, exact=exact)
    assert not found.problems
    assert found.reserves == pytest.approx(np.exp(-0.01 * (70 - ages) - area) / 1.03 ** (70 - ages), rel=1e-7)


def test_a_rounded_payment_needs_only_its_dates():
    assert portfolio.value(*case("4-round"), FLAT).total_reserve == pytest.approx(170_807.10, abs=0.01)


def test_a_formula_is_followed_only_in_its_window():
    product = one_life(0, 'in = "alive", rate = "round(500 * 1.2**t)", until_time = 1', "until_time = 60")
    steps = np.log((np.arange(500, 600) + 0.5) / 500) / math.log(1.2)
    assert Contract(product, RateModel.flat(0), age=40).reserve == pytest.approx(500 + (1 - steps).sum(), rel=1e-8)
    with pytest.raises(InputError, match="steps over 60,000 times"):
        Contract(one_life(0, 'in = "alive", rate = "round(500 * 1.2**t)"', "until_time = 60"), FLAT, age=40)


@pytest.mark.slow
def test_a_condition_on_the_duration_has_the_risk_of_its_window(here):
    book, basis = case("3-duration-condition")
    window = basis.read_text().replace('"1000 if duration > 7/365 else 0"', '1000,from_duration="7/365"')
    found, same = (
        portfolio.risk(book, each, CHAIN, quantiles=[0.995], paths=1000) for each in (basis, write("w.toml", window))
    )
    assert abs(found.std - 4_420_400) < found.std_error + 16_800
    assert abs(found.quantiles[0.995] - 41_915_400) < found.quantile_errors[0.995] + 47_000
    assert (found.std, found.quantiles[0.995]) == pytest.approx((same.std, same.quantiles[0.995]), rel=1e-6)


def test_a_mistake_that_all_phases_share_is_in_their_stated_error():
    """No phase has its middle in the first days of a stay, where nearly all of this is paid."""
    text = case("3-duration-condition")[1].read_text().replace("1000 if duration > 7/365 else 0", "exp(-50 * duration)")
    assert phases.misfit(policies_of(product_of(text), [40]), CHAIN)[0] > 0.9


@pytest.mark.slow
def test_a_policy_with_every_use_of_duration_gets_its_stresses():
    found = portfolio.solvency(*case("5-slow-solvency"), FLAT, rules=2016)
    assert found.life > 0 and not any("miss the best estimate" in flag for flag in found.flags)


def test_a_life_with_too_many_jumps_is_refused_at_once():
    basis = FOLDER / "11-many-jumps.toml"
    contract = Contract(read_basis(basis).product("p"), FLAT, age=40)
    assert contract.reserve == pytest.approx(quad(lambda t: 1.03**-t / 2, 0, 5)[0], rel=1e-4)
    for calculate in (
        lambda: distribution(contract),
        lambda: simulate(contract, 10**6),
        lambda: portfolio.risk(lives(2), basis, FLAT),
    ):
        with pytest.raises(InputError, match="50,000 times, and quantiles allow 2,000"):
            calculate()


def test_too_many_states_or_steps_are_refused_at_once():
    anchored = anchoring.typical(shifted_model())
    with pytest.raises(InputError, match="has 50 states, and the rate has 21"):
        portfolio.risk(lives(10), FOLDER / "12-many-states.toml", anchored)
    with pytest.raises(InputError, match="add up to 100,000"):
        distribution(Contract(one_life(10_000, 'in = "dead", rate = 1'), anchored, age=40))


def test_too_many_swaps_or_generations_are_refused_at_once():
    with pytest.raises(InputError, match="different dates; the limit is 2,500"):
        Instruments.swaps(np.linspace(0.1, 100, 2500), np.full(2500, 0.03), coupons=1)
    with pytest.raises(InputError, match="1,200 dates; the limit is 720"):
        least_alpha(Instruments.swaps(np.arange(1, 1201) / 12, np.full(1200, 0.03), coupons=12), 0.033, 140)
    first = '[products.p0]\nstates = ["a"]\nuntil_time = 1\npayments = [{ in = "a", rate = 1 }]\n'
    with pytest.raises(InputError, match="Over 50 products extend each other"):
        product_of(first + "".join(f'[products.p{n + 1}]\nextends = "p{n}"\n' for n in range(3000)))


def test_a_total_that_overflows_is_an_error(here):
    basis = '[products.p]\nstates = ["a"]\nuntil_age = 70\npayments = [{ in = "a", kind = "premium", rate = 1e299 }]'
    with pytest.raises(InputError, match="too large to be a number"):
        portfolio.value(lives(30).assign(count=1e8), write("b.toml", basis), FLAT)


@pytest.mark.skipif(sys.platform == "win32", reason="it has no SIGTERM")
def test_sigterm_ends_a_command_that_does_not_act_on_it():
    script = (
        "import contextlib, time, phaselife.cli.main as cli\n"
        "cli._GRACE_SECONDS = 0.2\n"
        "def deaf(_):\n"
        "    for _ in range(2):\n"
        "        with contextlib.suppress(KeyboardInterrupt): print(flush=True); time.sleep(60)\n"
        "cli.invoke = deaf; cli.main()"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as child:
        child.stdout.readline()
        child.send_signal(signal.SIGTERM)
        assert child.wait(30) == 1 and "Interrupted" in child.stderr.read()


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.slow
def test_random_products_beside_the_plain_solver(seed):
    assert hunter.from_plain_solver(seed) < 1e-7


@pytest.mark.parametrize(
    ("calculation", "seeds"), [("value", range(12, 32)), ("solvency", [5, 12, 13, 16, 19]), ("risk", [8, 15])]
)
@pytest.mark.slow
def test_other_words_for_the_same_product_change_nothing(calculation, seeds, few_scenarios):
    assert max(hunter.from_rewording(seed, calculation) for seed in seeds) <= 1


def test_stays_whose_coefficients_would_take_gigabytes_are_refused():
    with pytest.raises(InputError, match="too many dates and steps"):
        hunter.from_rewording(631, "value", 1)


def test_the_technical_reserves_of_no_policies_are_none():
    """A bundle of later stays may hold no start of a year, where the mass lapse asks for them."""
    tables = ReserveTables(np.empty(0, int), np.empty((0, 2)), {}, np.empty(0))
    assert tables.at(None, np.empty((3, 0))).shape == (3, 0)


@pytest.mark.parametrize("amount", ["min(duration, 0.6)", "floor(duration / 0.6)"])
def test_a_break_in_duration_is_found_though_its_window_opens_later(amount):
    """A life falls sick at the rate 0.5, for good. At time 2 it gets an amount for the time that it has been sick."""
    product = product_of(f"""
        [products.p]
        states = ["well", "sick"]
        until_time = 2.5
        transitions = [{{ from = "well", to = "sick", intensity = 0.5 }}]
        payments = [{{ in = "sick", amount = "{amount}", at_time = 2, from_time = 1.9 }}]
    """)
    paid = {"min(duration, 0.6)": lambda years: min(years, 0.6), "floor(duration / 0.6)": lambda years: years // 0.6}
    right = quad(lambda years: 0.5 * np.exp(0.5 * (years - 2)) * paid[amount](years), 0, 2, points=[0.6, 1.2, 1.8])[0]
    found = value_policies(policies_of(product, [40.0]), RateModel.flat(0), exact=True)
    assert found.reserves[0] == pytest.approx(right, rel=1e-9)
