"""One policy's account, in words and tables."""

import math

from ..reports.tables import Column, Table, amount
from ..schemas.contract import ContractResult
from .output import line, paragraph, points, show


def _reserves_table(result: ContractResult) -> Table:
    columns = [Column("time", "Year", "bp"), Column("age", "Age", "bp")]
    columns += [Column(f"in {state}", state) for state in result.reserves]
    by_time = zip(result.times, *result.reserves.values(), strict=True)
    return Table("reserves", "", columns, [(time, result.age + time, *reserves) for time, *reserves in by_time])


def print_contract(result: ContractResult) -> None:
    """Print one policy's reserve, its course over time, its moments and any quantiles."""
    line(f"{result.product}: aged {result.age:.6g}, {result.state}, with {result.times[-1]:.6g} years to run")
    paragraph(", ".join(f"{name} {value:.10g}" for name, value in result.parameters.items() if name != result.solved))
    points(result.assumed)
    if result.solved:
        line(f"By equivalence, {result.solved} is {result.parameters[result.solved]:.7g}.")
    parts = result.benefits, result.expenses, result.premiums
    size = max(map(abs, parts))
    benefits, expenses, premiums = (amount(part, size) for part in parts)
    line(f"Reserve {amount(result.reserve, size)} = benefits {benefits} + expenses {expenses} - premiums {premiums}")
    if result.guaranteed is not None and result.discretionary:
        line(f"Guaranteed {amount(result.guaranteed, size)}, discretionary {amount(result.discretionary, size)}")
    if typical := result.typical_volatility:
        line(f"Reserve on a chain with a typical volatility {amount(typical.reserve, size)}")
    if result.technical_reserve is not None:
        line(f"Technical reserve {amount(result.technical_reserve, size)}")
    if result.option_cost:
        line(f"Surrender and paid-up add {amount(result.option_cost, size)} to the reserve.")
    line("\nReserve by state, averaged over the rate:")
    show(_reserves_table(result))
    line("\nRaw moments of the present value:")
    for order, moment in enumerate(result.moments, 1):
        is_rounding = order == 1 and abs(moment) <= 1e-9 * size  # as after equivalence
        line(f"  {order:>2}  {0 if is_rounding else moment:.9g}")
    if result.routes:
        from ..reports import risk_tables

        best = "simulation" if math.isnan(result.routes.grid[0]) else "grid"
        line(f"\nQuantiles. Use the {best}'s; the series are the paper's method, for comparison.")
        show(risk_tables.routes_table(result.routes, result.quantiles))
        paragraph(" ".join(result.routes.notes))
