import datetime

import pytest

from phaselife.data import InputError, read_swaptions
from support import write

DAY = datetime.date(2024, 12, 31)


@pytest.mark.parametrize(
    "text",
    [
        "expiry,tenor,normal_vol_bp\n0.5,2,61\n0.5,10,72.5\n5,2,80\n5,10,70\n",
        "Option expiry;Swap tenor;Normal vol (%);Source\n6M;2Y;0,61;x\n6M;10Y;0,725;x\n5Y;2Y;0,8;x\n5Y;10Y;0,7;x\n",
        "tenor,expiry (months),strike,vol\n2,6,ATM,0.0061\n10,6,ATM,0.00725\n2,60,ATM,0.008\n10,60,ATM,0.007\n",
        "Normal volatilities\n\n,2Y,10Y\n6M,61,72.5\n5Y,80,70\nSource: a broker\n",
        "Bachelier\nexpiry\\tenor,2,10\n0.5,0.61%,0.725%\n5,0.8%,0.7%\n",
        "tenor / expiry (bp),6M,5Y\n2Y,61,80\n10Y,72.5,70\n",
        "bp,6M,5Y\n2Y,61,80\n10Y,72.5,70\n",
        "date,expiry,tenor,black vol,normal vol\n2024-11-30,5,2,30,99\n"
        + "".join(f"2024-12-31,{row}\n" for row in ("6M,2,30,61", "6M,10,30,72.5", "5,2,30,80", "5,10,30,70")),
    ],
)
def test_each_layout_gives_the_same_quotes(here, text, recwarn):
    quotes = read_swaptions(write("q.csv", text), DAY)
    found = dict(zip(zip(quotes.expiries, quotes.tenors, strict=True), 1e4 * quotes.volatilities, strict=True))
    assert found == pytest.approx({(0.5, 2): 61, (0.5, 10): 72.5, (5, 2): 80, (5, 10): 70})
    assert not recwarn.list


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("expiry,tenor,lognormal_vol\n1,2,25\n", "lognormal"),
        ("Black volatilities\n,2Y,10Y\n1Y,25,24\n", "lognormal"),
        ("expiry,tenor,type,vol\n1,2,Shifted lognormal,25\n", "lognormal"),
        ("expiry,tenor,vol\n1,2,25%\n", "Lognormal"),
        ("expiry,tenor,vol (%)\n1,2,25\n", "Lognormal"),
        ("expiry,tenor,premium bp\n1,2,70\n", "premium"),
        ("expiry,tenor,vol_bp\n1,2,70\n1,5,700\n1,10,71\n", "C3.*decimal mark"),
        ("expiry,tenor,vol_bp\n1,2,70\nsoon,5,70\n", "C3.*6M"),
        ("expiry,tenor,currency,vol_bp\n1,2,EUR,70\n1,2,USD,90\n", "currency 'EUR', 'USD'"),
        ("expiry,tenor,strike,vol_bp\n1,2,0.03,70\n", "strike_offset_bp"),
        ("expiry,tenor,offset_bp,vol_bp\n1,2,50,70\n", "no quote is at the money"),
        ("maturity,rate\n1,2.5\n", "no table of swaptions.*'maturity', 'rate'"),
    ],
)
def test_what_is_not_normal_volatilities_is_refused(here, text, message):
    with pytest.raises(InputError, match=message):
        read_swaptions(write("q.csv", text))


def test_an_unlabelled_grid_is_warned_of_unless_its_unit_is_given(here, recwarn):
    write("q.csv", ",2Y,10Y\n1Y,25,24\n")
    read_swaptions("q.csv", unit="bp")
    assert not recwarn.list
    with pytest.warns(match="does not say that its volatilities are normal"):
        read_swaptions("q.csv")
