import datetime

import numpy as np
import pytest

from phaselife.data import InputError, read_basis, read_model, write_model
from phaselife.engine.distribution import simulate
from phaselife.engine.life import Contract
from phaselife.engine.rates import RateModel
from support import BASIS_FILE, one_life, shifted_model, write, write_workbook

ZERO = RateModel.flat(0)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('to = "disabled"', 'to = "disabeld"', r"products.pension.transitions\[1\].to: .*Did you mean 'disabled'"),
        ("intensity =", "intensty =", r"products.pension.transitions\[1\].intensty: .*Did you mean 'intensity'"),
        ('rate = "life_annuity"', 'rate = "life_anuity"', r"payments\[3\].rate: .*Did you mean 'life_annuity'"),
        ("until_age = 110", "untill_age = 110", r"products.pension.untill_age: .*Did you mean 'until_age'"),
        ("until_age = 110", "", "never ends"),
        ('rate = "premium"', 'amount = "premium"', r"payments\[1\]: the keys amount, in make no kind of payment"),
        ('rate = "premium"', "rate = -1", "must not be negative"),
        ('on = ["active", "dead"]', 'on = ["dead", "active"]', "never be paid"),
        ('until_age = "retirement_age"', 'until_age = "65 + r"', "cannot use r"),
        ("[products.pension]", "[products.pension", "not valid TOML.*line 24"),
        ("# A basis", "format_version = 2\n#", "later phaselife"),
        ('["active", "disabled", "dead"]', str([f"s{k}" for k in range(51)]), "at most 50"),
    ],
)
def test_a_mistake_gets_its_place(here, old, new, message):
    text = (
        BASIS_FILE.read_text()
        .replace(old, new, 1)
        .replace('"mortality.csv"', repr(str(BASIS_FILE.with_name("mortality.csv"))))
    )
    with pytest.raises(InputError, match=f"(?s)b.toml.*{message}"):
        read_basis(
            write("b.toml", text.replace('"improvements.csv"', repr(str(BASIS_FILE.with_name("improvements.csv")))))
        )


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("open('made')", "not a function"),
        ("age.real", "not allowed"),
        ("[1][0]", "not allowed"),
        ("1 if age in (5, 6) else 2", "not allowed"),
        ("9**9**9", "too large"),
        ("10^2", r"with \*\*"),
        ("0,01", "point"),
        ("1 / 0", "infinite"),
        ("-" * 100 + "age", "nested"),
        ("(" * 400 + "1" + ")" * 400, "not a formula"),
        ("1+" * 600 + "1", "the limit is 1,000"),
    ],
)
def test_a_formula_outside_the_whitelist_is_refused(formula, message):
    with pytest.raises(InputError, match=message):
        one_life(formula, 'in = "alive", rate = 1')


def with_table(keys, payment='in = "alive", amount = 1, at_time = "term"', term=1.0):
    text = f"""
        tables.life = {{ {keys} }}
        [products.p]
        states = ["alive", "dead"]
        until_time = "term"
        parameters = {{ term = {term} }}
        transitions = [{{ from = "alive", to = "dead", intensity = "life(age)" }}]
        payments = [{{ {payment} }}]"""
    return read_basis(write("b.toml", text)).product("p")


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("age,qx\n60,0.1\n61,0.2\n", ""),
        ("Dødelighed\n\nAlder;lx\n60;1.000\n61;900\n62;720\n", ""),
        (f"x\tmu\n60\t{-np.log(0.9)}\n61\t{-np.log(0.8)}\n", ', between = "constant"'),
        ("Age;Women;Men;Remark\n60;0,5;10%;new\n61;0,5;20%\n", ', holds = "q"'),
        ("age,sex,q\n60,F,0.5\n61,F,0.5\n60,M,0.1\n61,M,0.2\n", ""),
        ("age,2020,2021\n60,0.5,0.1\n61,0.5,0.2\n", ', holds = "q", column = "2021"'),
        (
            '<XTbML><Table><MetaData><AxisDef id="Age"/></MetaData><Values><Axis><Y t="60">0.1</Y><Y '
            't="61">0.2</Y></Axis></Values></Table></XTbML>',
            "",
        ),
    ],
)
def test_each_form_of_table_gives_the_same_survival(here, text, keys):
    write("t", text)
    assert Contract(with_table(f'file = "t"{keys}', term=2), ZERO, age=60, sex="male").reserve == pytest.approx(0.72)


@pytest.mark.parametrize(
    ("keys", "age", "survival"),
    [
        ('holds = "q"', 60.5, np.sqrt(0.9 * 0.8)),
        ('holds = "q", between = "uniform"', 60.5, 0.9 / 0.95 * 0.9),
        ('holds = "intensity"', 60.5, np.exp(-0.175 / 2 - 0.1)),
        ('holds = "q"', 70, 0.8),
        ('holds = "q", beyond = "die"', 62, 0),
        (
            'holds = "intensity", between = "constant", improvements = "r.csv", base_year = 2020',
            60,
            np.exp(-0.1 * 0.9 * -0.1 / np.log(0.9)),
        ),
    ],
)
def test_the_rules_between_and_past_whole_ages(here, keys, age, survival):
    write_workbook("t.xlsx", table=[["age", "value"], [60, 0.1], [61, 0.2]])
    write("r.csv", "age,R\n60,0.1\n61,0.1\n")
    contract = Contract(with_table(f'file = "t.xlsx", {keys}'), ZERO, age=age, date=datetime.date(2021, 1, 1))
    assert contract.reserve == pytest.approx(survival, abs=1e-9)
    assert simulate(contract, 200_000).mean() == pytest.approx(survival, abs=0.003)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("age,q\n60,0.1\n61,0.2\n", ', beyond = "refuse"', "undefined at age 62"),
        ("age,q\n61,0.1\n62,0.2\n", "", "undefined at age 60"),
        ("age,q\n60,0.1\n65,0.2\n", "", "abridged"),
        ("age,q\n60,0.1\n61,\n62,12\n", "", "(?s)B3.*B4"),
        ("age,q female\n60,0.1\n", "", "one sex only"),
        ("age,value\n60,0.1\n", "", "does not say what it holds"),
        ("age,1,2,3\n60,0.1,0.1,0.1\n", "", 'add by = "duration"'),
        ("age,female,male\n60,0.1,0.1\n", ', holds = "q"', "depends on sex"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><XTbML>&b;</XTbML>', "", "entities"),
    ],
)
def test_a_table_is_never_half_read(here, text, keys, message):
    write("t", text)
    with pytest.raises(InputError, match=message):
        Contract(with_table(f'file = "t"{keys}', term=3), ZERO, age=60)


def test_a_model_file_reads_back_exactly(here):
    write_model(shifted_model(), "m.json")
    model, times = read_model("m.json"), np.linspace(0, 50, 11)
    assert np.array_equal(model.prices(times), shifted_model().prices(times))
    assert (model.date, model.last_maturity) == (shifted_model().date, 30)
    with pytest.raises(InputError, match=r"(?s)bad.json.*inital: .*Did you mean 'initial'"):
        read_model(write("bad.json", '{"rates": [0.01], "generator": [[0]], "inital": [1]}'))
