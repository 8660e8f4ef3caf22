"""A solvency run's figures as tables and sentences, for the terminal, the page and the workbook."""

from collections.abc import Sequence

from ..engine.life.stress.directions import STRESSES
from ..engine.life.stress.standard_formula import Parameter
from ..schemas.solvency import Capital, SolvencyResult
from .tables import Column, Table, amount
from .valuation_tables import group_columns, rows_of

SCOPE = (
    "This is not the company's capital requirement. It has only the life and health stresses, interest and operational "
    "risk. It leaves out the catastrophe in health, the other market risks, and the absorption of losses by tax."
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
    """The headline figures. The capital is gross."""
    typical = result.typical_volatility
    has_dividend = bool(result.discretionary)
    rows = [
        ("Best estimate plus risk margin", result.best_estimate + result.risk_margin, True),
        ("Best estimate", result.best_estimate, True),
        ("Of that, guaranteed", result.guaranteed, has_dividend),
        ("Of that, discretionary", result.discretionary, has_dividend),
        ("Best estimate on the typical chain", typical and typical.reserve, bool(typical)),
        ("Risk margin", result.risk_margin, True),
        ("Risk margin without operational risk", result.risk_margin_life_only, True),
        *(
            (f"Risk margin by the rules of {name}", margin, name != result.rules)
            for name, margin in result.risk_margins.items()
        ),
        *((name, charge, True) for name, charge in _capital_rows(result).items()),
        ("Losses that dividends absorb", result.loss_absorption, has_dividend),
        ("Operational risk", result.operational, result.operational is not None),
    ]
    if assets := result.assets:
        rows += [
            ("Assets", assets.value, True),
            ("Their change, interest up", assets.interest_up, True),
            ("Their change, interest down", assets.interest_down, True),
            ("Interest risk, net of the assets", assets.capital, True),
        ]
    columns = [Column("figure", "Figure", "text"), Column("amount", "Amount")]
    shown = [row[:2] for row in rows if row[2]]
    return Table("solvency", f"Solvency II figures, by the rules of {result.rules}", columns, shown, SCOPE)


def _capital_rows(capital: Capital) -> dict[str, float | None]:
    rows: dict[str, float | None] = {_name(stress): capital.stresses[stress] for stress in STRESSES}
    rows["Life module, with correlations"] = capital.life
    if health := capital.health:
        rows |= {
            f"Health: {_name(name).lower()}": health.stresses[name] for name in STRESSES if name in health.stresses
        }
        rows |= {"Health module": health.module, "Life and health together": capital.underwriting}
    rows["Change in reserve, interest up"] = capital.interest_up
    rows["Change in reserve, interest down"] = capital.interest_down
    return rows


def gross_and_net_table(result: SolvencyResult) -> Table:
    """The capital, with the discretionary part unchanged and with the dividends responding."""
    net = _capital_rows(result.net or result)
    rows = [(name, gross, net[name]) for name, gross in _capital_rows(result).items()]
    note = (
        "Gross, the discretionary part keeps its value. Net, the dividends respond to each stress. The loss absorption "
        "is the gross less the net capital for life and health, from zero up to the discretionary part."
    )
    columns = [Column("figure", "Figure", "text"), Column("gross", "Gross"), Column("net", "Net")]
    return Table("gross_and_net", "Capital, gross and net", columns, rows, note)


def lines_table(result: SolvencyResult) -> Table:
    """The technical provisions by line of business."""
    columns = [
        Column("line", "Line of business", "text"),
        Column("best_estimate", "Best estimate"),
        Column("risk_margin", "Risk margin"),
        Column("technical_provisions", "Together"),
    ]
    rows = [
        (name.capitalize(), line.best_estimate, line.risk_margin, line.best_estimate + line.risk_margin)
        for name, line in result.lines.items()
    ]
    note = "The risk margin is shared in proportion to what each line's would be by itself."
    return Table("lines", "Technical provisions", columns, rows, note, has_total=True)


def group_tables(result: SolvencyResult, stresses: Sequence[str] = STRESSES) -> list[Table]:
    """What each group adds to the gross figures, if `--by` was given."""
    if not result.groups:
        return []
    labels = group_columns(result.by)
    columns = [*labels, Column("best_estimate", "Best estimate"), *(Column(each, _name(each)) for each in stresses)]
    columns += [Column("interest_up", "Interest up"), Column("interest_down", "Interest down")]
    rows = [
        [
            *values,
            group.best_estimate,
            *(group.stresses[each] for each in stresses),
            group.interest_up,
            group.interest_down,
        ]
        for values, group in zip(rows_of(result.groups, labels), result.groups, strict=True)
    ]
    return [
        Table("group_stresses", "Gross stresses by group, for life and health together", columns, rows, has_total=True)
    ]


def life_stresses_table(result: SolvencyResult, stresses: Sequence[str] = STRESSES) -> Table:
    """The gross capital for each life stress, by product."""
    columns = [_PRODUCT, *(Column(stress, _name(stress)) for stress in stresses)]
    rows = [(name, *(part.stresses[stress] for stress in stresses)) for name, part in result.products.items()]
    note = (
        "The rise in the reserve. Most stresses count only for the policies whose reserve rises. One that is netted "
        "over the book counts for all, and its total is never below zero."
    )
    return Table("life_stresses", "Gross stresses by product", columns, rows, note, has_total=True)


def interest_stresses_table(result: SolvencyResult) -> Table:
    """The gross change in the reserve under each interest stress, by product."""
    columns = [
        _PRODUCT,
        Column("best_estimate", "Best estimate"),
        Column("interest_up", "Change, interest up"),
        Column("interest_down", "Change, interest down"),
    ]
    rows = [(name, part.best_estimate, part.interest_up, part.interest_down) for name, part in result.products.items()]
    note = "The change in the reserve alone. The capital for interest risk is that less the change in the assets."
    return Table("interest_stresses", "Gross interest stresses by product", columns, rows, note, has_total=True)


def assets_in_words(result: SolvencyResult) -> list[str]:
    """A paragraph on the assets under the interest stresses, if both were given."""
    assets = result.assets
    if assets is None or assets.interest_up is None or assets.interest_down is None or assets.capital is None:
        return []
    return [
        f"The assets are worth {amount(assets.value)}. They change by {amount(assets.interest_up)} when interest "
        f"rises, and by {amount(assets.interest_down)} when it falls. Net of them, the larger loss is "
        f"{amount(assets.capital)}."
    ]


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
    """The reserve, the capital and its cost in each year of the run-off."""
    columns = [
        Column("year", "Years from now", "year"),
        Column("reserve", "Reserve"),
        Column("life", "Life module"),
        Column("operational", "Operational risk"),
        Column("cost", "Part of the risk margin"),
        Column("health", "Health module"),
    ]
    rows = [[getattr(year, column.key) for column in columns] for year in result.run_off]
    note = f"{PROJECTION} Only the parts of the risk margin are discounted."
    return Table("run_off", "The run-off of capital", columns, rows, note)


def parameters_table(parameters: Sequence[Parameter]) -> Table:
    """Each with its evidence."""
    columns = [Column(name, name.capitalize(), "text") for name in ("parameter", "value", "evidence", "source")]
    rows = [(each.name, each.value, _EVIDENCE[each.evidence], each.source) for each in parameters]
    return Table("parameters", "The parameters that were used", columns, rows)
