"""What each feature of a with-profit policy means, as a row or a matrix on its amounts.

On the technical basis, let P be the value of the premiums, B that of the benefits, and U the price of what a dividend
buys. The policy's account is X = original B + bought U - P, with P = 0 once the premiums have stopped.
"""

from collections.abc import Callable
from typing import TypeAlias

from .algebra import either, is_positive, minus, over, plus, times, with_zero_for
from .amounts import BOUGHT, FIXED, ORIGINAL, Amount, Matrix, Row, scaled_row, summed, technical_value
from .formula import ONE, TIME_NAMES, ZERO, Formula, combine, named, number
from .product import PREMIUM, Payment, Product, Transition
from .tangent import tangent

_FASTEST_GROWTH = 0.04  # a year: how far bonus or indexation is taken to move an account from its guaranteed path
_LOWEST_LEVEL = number(1e-6)  # going paid-up can leave next to nothing of the benefits
# A cap is linear only on a side that is decided in advance. That is exact if all these formulas keep one sign.
Sides: TypeAlias = tuple[Formula, ...]


def tariff_rows(tariff: Product, payment: Payment) -> dict[Amount, Formula]:
    """How a payment of the technical product counts in P, B and U. A loading on the premium counts with the premium."""
    if payment.kind == "premium":
        return {FIXED: payment.amount}
    if payment.kind == "expense":
        lasting = with_zero_for(PREMIUM, payment.amount)
        return dict(summed({FIXED: minus(payment.amount, lasting), ORIGINAL: lasting}) or {ORIGINAL: ZERO})
    is_bought = tariff.buys is not None and payment.name in tariff.buys
    return {ORIGINAL: payment.amount} | ({BOUGHT: payment.amount} if is_bought else {})


class InState:
    """The features of a product in one of its states."""

    def __init__(self, product: Product, state: int) -> None:
        self._product = product
        self._state = state
        self._is_paid_up = state in product.paid_up.values()
        self._counterpart = product.technical.states[state] if product.technical else -1
        self._benefits = technical_value(self._counterpart, ORIGINAL)
        self._unit = self._benefits if product.buys is None else technical_value(self._counterpart, BOUGHT)

    @property
    def _less_premiums(self) -> Formula:
        """-P."""
        assert self._product.technical is not None
        tariff = self._product.technical.product
        ahead = tariff.reachable([self._counterpart])
        is_due = any(FIXED in tariff_rows(tariff, each) and ahead & {*each.states} for each in tariff.payments)
        return technical_value(self._counterpart, FIXED) if is_due and not self._is_paid_up else ZERO

    def _account(self, reserve: Formula) -> Row:
        """What `technical_reserve`, or `technical_benefits`, stands for."""
        less_premiums = self._less_premiums if FIXED in reserve.value.amounts else ZERO
        return summed({ORIGINAL: self._benefits, BOUGHT: self._unit, FIXED: less_premiums})

    def _level(self, payment: Payment) -> Row:
        if payment.kind != "benefit":
            return {FIXED: ONE}
        is_bought = self._product.buys is None or payment.name in self._product.buys
        return {ORIGINAL: ONE, BOUGHT: ONE} if is_bought else {ORIGINAL: ONE}

    @property
    def _guaranteed_level(self) -> Formula:
        """The benefits' level without dividends, where that is known in advance, and else today's."""
        forces = {growth.indexation for growth in self._product.growth.values()}
        force = forces.pop() if len(forces) == 1 else None
        if force is None or not force.names.isdisjoint(TIME_NAMES):
            return ONE
        return combine("exp", times(force, named("t")))

    def _at_level(self, level: Formula, is_benefit: bool) -> Callable[[Formula], Formula]:
        """Gives a formula with the reserves that it sees when the benefits have this level.

        A benefit is its level times its formula, so the formula sees the account for each unit of that level.
        """

        def changed(node: Formula) -> Formula:
            if node.operation != "reserve":
                return node._replace(arguments=tuple(map(changed, node.arguments)))
            less_premiums = self._account(node).get(FIXED, ZERO)
            if is_benefit:
                return plus(self._benefits, over(less_premiums, level))
            return plus(times(level, self._benefits), less_premiums)

        return changed if level != ONE else lambda formula: formula

    def _sides(self, switch: Formula | None, is_benefit: bool) -> Sides:
        """A cap's switch where the account is as low and as high as it may come to be."""
        if switch is None:
            return ONE, number(-1)
        growth = combine("exp", times(number(_FASTEST_GROWTH), named("t"))) if self._product.growth else ONE
        lowest = _LOWEST_LEVEL if self._is_paid_up and not is_benefit else self._guaranteed_level
        highest = times(self._guaranteed_level, growth)
        return tuple(self._at_level(level, is_benefit)(switch) for level in (lowest, highest))

    def _follows_level(self, payment: Payment, formula: Formula) -> bool:
        """Whether every reserve in the formula is at all times today's, times the payment's level."""
        product = self._product
        if not formula.uses_reserve or not (product.growth or self._is_paid_up):
            return True
        reserves = [node for node in formula.nodes() if node.operation == "reserve"]
        has_premiums = any(FIXED in self._account(reserve) for reserve in reserves)
        return payment.kind == "benefit" and product.buys is None and not has_premiums

    def paid(self, payment: Payment, formula: Formula) -> tuple[Row, list[Sides]]:
        """What a term of a payment pays.

        In it, the technical reserve is the account that the policy then has. The rest follows the payment's level.
        """
        if self._follows_level(payment, formula):
            return scaled_row(formula, self._level(payment)), []
        is_benefit = payment.kind == "benefit"
        line = tangent(formula, self._at_level(self._guaranteed_level, is_benefit))
        from_account = [scaled_row(slope, self._account(reserve)) for reserve, slope in line.slopes.items()]
        row = summed(scaled_row(line.intercept, self._level(payment)), *from_account)
        return row, [self._sides(switch, is_benefit) for switch in line.switches]

    def growth(self) -> Matrix:
        """A in x' = A x. Indexation raises all benefits. A dividend g buys g X / U a year, while U is positive."""
        indexation, dividend = self._product.growth.get(self._state, (None, None))
        bought: Row = {}
        if dividend:
            has_price = is_positive(self._unit)
            original = ONE if self._product.buys is None else either(has_price, over(self._benefits, self._unit), ZERO)
            fixed = either(has_price, over(self._less_premiums, self._unit), ZERO)
            bought = scaled_row(dividend, {FIXED: fixed, ORIGINAL: original, BOUGHT: ONE})
        force = indexation or ZERO
        return {ORIGINAL: summed({ORIGINAL: force}), BOUGHT: summed(bought, {BOUGHT: force})}

    def after(self, transition: Transition) -> tuple[Matrix, list[Sides]]:
        """J in x -> J x. Only going paid-up changes the amounts.

        The original benefits then fall by P / B, which is what the premiums would have paid for, so the account stays
        as it was. The charge takes its share of all that is left. A negative account leaves nothing.
        """
        if transition.charge is None:
            return {amount: {amount: ONE} for amount in Amount}, []
        account = technical_value(self._counterpart, FIXED, ORIGINAL)
        is_in_credit = is_positive(self._at_level(self._guaranteed_level, is_benefit=False)(account))
        kept = either(is_in_credit, minus(ONE, transition.charge), ZERO)
        less_cut = either(is_positive(self._benefits), over(self._less_premiums, self._benefits), ZERO)
        rows = {
            FIXED: {FIXED: ONE},
            ORIGINAL: scaled_row(kept, {ORIGINAL: ONE, FIXED: less_cut}),
            BOUGHT: scaled_row(kept, {BOUGHT: ONE}),
        }
        return rows, [self._sides(account, is_benefit=False)] if self._product.growth else []
