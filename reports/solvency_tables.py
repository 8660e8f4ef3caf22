"""A solvency run's figures as tables and sentences, for the terminal, the page and the workbook."""

from collections.abc import Sequence

from ..engine.life.stress.run_off import STRESSES
from ..engine.life.stress.standard_formula import Parameter
from ..schemas.solvency import SolvencyResult
from .tables import Column, Table

SCOPE = (
    "This is not the company's capital requirement. It has no assets, no other modules than life and operational risk, "
    "and no absorption of losses by tax. Dividends respond to each stress, so the figures are net of those. All "
    "policies count as life business, and none as health."
)
PROJECTION = (
    "Each stress strikes anew at the start of each year, on the policies that are expected to be left. All is on the "
    "curve without the volatility adjustment."
)
_NAMES = {"lapse_up": "Lapse up", "lapse_down": "Lapse down", "lapse_mass": "Mass lapse"}
_EVIDENCE = {"legal": "The law, or EIOPA", "secondary": "A secondary source", "unconfirmed": "Not confirmed"}
_PRODUCT = Column("product", "Product", "text")


def _name(stress: str) -> str:
    return _NAMES.get(stress, stress.capitalize())


def rules_in_words(result: SolvencyResult) -> str:
    """Which were used, and which of their figures were not read in the legal text."""
    used = f"The rules of {result.rules} are used."
    if not result.unconfirmed:
        return used
    return f"{used} These parameters were not confirmed against the legal text: {', '.join(result.unconfirmed)}."


def summary_table(result: SolvencyResult) -> Table:
    """The headline figures."""
    rows = [
        ("Best estimate", result.best_estimate),
        *(
            [("Of that, guaranteed", result.guaranteed), ("Of that, discretionary", result.discretionary)]
            if result.discretionary
            else []
        ),
        *(
            [("Best estimate on the typical chain", result.typical_volatility.reserve)]
            if result.typical_volatility
            else []
        ),
        *((_name(stress), result.stresses[stress]) for stress in STRESSES),
        ("Life module, with correlations", result.life),
        ("Change in reserve, interest up", result.interest_up),
        ("Change in reserve, interest down", result.interest_down),
        ("Risk margin", result.risk_margin),
        ("Risk margin without operational risk", result.risk_margin_life_only),
    ]
    rows += [
        (f"Risk margin by the rules of {name}", margin)
        for name, margin in result.risk_margins.items()
        if name != result.rules
    ]
    columns = [Column("figure", "Figure", "text"), Column("amount", "Amount")]
    return Table("solvency", f"Solvency II figures, by the rules of {result.rules}", columns, rows, SCOPE)


def life_stresses_table(result: SolvencyResult, stresses: Sequence[str] = STRESSES) -> Table:
    """By product."""
    columns = [_PRODUCT, *(Column(stress, _name(stress)) for stress in stresses)]
    rows = [(name, *(part.stresses[stress] for stress in stresses)) for name, part in result.products.items()]
    note = (
        "The rise in the reserve. Most stresses count only for the policies whose reserve rises. One that is netted "
        "over the book counts for all, and its total is never below zero."
    )
    return Table("life_stresses", "Life stresses by product", columns, rows, note)


def interest_stresses_table(result: SolvencyResult) -> Table:
    """By product."""
    columns = [
        _PRODUCT,
        Column("best_estimate", "Best estimate"),
        Column("interest_up", "Change, interest up"),
        Column("interest_down", "Change, interest down"),
    ]
    rows = [(name, part.best_estimate, part.interest_up, part.interest_down) for name, part in result.products.items()]
    note = "The change in the reserve alone. The capital for interest risk is that less the change in the assets."
    return Table("interest_stresses", "Interest stresses by product", columns, rows, note)


def diversification_table(result: SolvencyResult) -> Table:
    """From the sum of the risks to the life module."""
    columns = [
        Column("risk", "Risk", "text"),
        Column("alone", "By itself"),
        Column("diversification", "Diversification"),
        Column("contribution", "Part of the life module"),
    ]
    parts = [(_name(risk), result.stresses[risk], part) for risk, part in result.contributions.items()]
    parts.append(("All", sum(alone for _, alone, _ in parts), result.life))
    note = (
        "Lapse is the largest of its three stresses. A risk's part is its capital times its correlation with the whole "
        "module, so the parts add up to that."
    )
    rows = [(name, alone, part - alone, part) for name, alone, part in parts]
    return Table("diversification", "From the stresses to the life module", columns, rows, note)


def run_off_table(result: SolvencyResult) -> Table:
    """By year."""
    columns = [
        Column("year", "Years from now", "count"),
        Column("reserve", "Reserve"),
        Column("life", "Life module"),
        Column("operational", "Operational risk"),
        Column("cost", "Part of the risk margin"),
    ]
    rows = [[getattr(year, column.key) for column in columns] for year in result.run_off]
    note = f"{PROJECTION} Only the last column is discounted."
    return Table("run_off", "The run-off of capital", columns, rows, note)


def parameters_table(parameters: Sequence[Parameter]) -> Table:
    """Each with its evidence."""
    columns = [Column(name, name.capitalize(), "text") for name in ("parameter", "value", "evidence", "source")]
    rows = [(each.name, each.value, _EVIDENCE[each.evidence], each.source) for each in parameters]
    return Table("parameters", "The parameters that were used", columns, rows)
