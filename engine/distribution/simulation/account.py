"""A simulated life's account, and what depends on it, as formulas in the levels of its benefits.

The equations take these as linear. Here they are as the basis has them, with their true caps.
"""

from functools import partial, reduce

from ...life.products.amounts import BOUGHT, FIXED, ORIGINAL, technical_value
from ...life.products.formula import ONE, ZERO, Formula, combine, number
from ...life.products.product import Payment, Product, Transition
from .machine import BOUGHT_LEVEL, ORIGINAL_LEVEL

_ORIGINAL = Formula("amount", value=ORIGINAL_LEVEL)
_BOUGHT = Formula("amount", value=BOUGHT_LEVEL)
_ALL_BUT_ZERO = number(1e-100)  # stands in for a level of zero, by which an account cannot be divided


def _product(*factors: Formula) -> Formula:
    return reduce(partial(combine, "*"), factors)


def _if_positive(test: Formula, value: Formula) -> Formula:
    return combine("if", combine("<", ZERO, test), value, ZERO)


class Account:
    """The amounts, and so the account, of a life in one state of a product."""

    def __init__(self, product: Product, state: int) -> None:
        self._product = product
        self._state = state
        counterpart = product.technical.states[state] if product.technical else -1
        self._is_paid_up = state in product.paid_up.values()
        self._less_premiums = technical_value(counterpart, FIXED)
        self._benefits = technical_value(counterpart, ORIGINAL)
        self._price = technical_value(counterpart, BOUGHT) if product.buys else self._benefits

    def _of(self, original: Formula, bought: Formula, with_premiums: bool) -> Formula:
        account = _product(original, self._benefits)
        if self._product.has_dividend and bought != ZERO:
            account = combine("+", account, _product(bought, self._price))
        return combine("+", account, self._less_premiums) if with_premiums and not self._is_paid_up else account

    def is_bought(self, payment: Payment) -> bool:
        """Whether a dividend buys more of it."""
        return payment.kind == "benefit" and (not self._product.buys or payment.name in self._product.buys)

    def amount(self, payment: Payment) -> Formula:
        """What is paid. A benefit is its level times its formula, which sees the account for a unit of that level."""
        level = combine("+", _ORIGINAL, _BOUGHT) if self.is_bought(payment) else _ORIGINAL
        level = combine("if", level, level, _ALL_BUT_ZERO) if payment.kind == "benefit" else ONE

        def with_account(node: Formula) -> Formula:
            if node.operation == "reserve":
                return combine("/", self._of(_ORIGINAL, _BOUGHT, FIXED in node.value.amounts), level)
            return node._replace(arguments=tuple(map(with_account, node.arguments)))

        return _product(level, with_account(payment.amount)) if payment.amount.uses_reserve else payment.amount

    def growth(self) -> tuple[Formula | None, Formula | None, Formula | None]:
        """The indexation, the dividend, and what a dividend of 1 on the account without its bonus would buy."""
        indexation, dividend = self._product.growth.get(self._state, (None, None))
        if dividend is None:
            return indexation, None, None
        per_price = combine("/", self._of(_ORIGINAL, ZERO, with_premiums=True), self._price)
        return indexation, dividend, _if_positive(self._price, per_price)

    def after(self, transition: Transition) -> tuple[Formula | None, Formula | None]:
        """The original and the bought level after going paid-up: the account, less the charge, if it is positive."""
        if transition.charge is None:
            return None, None
        kept = _if_positive(self._of(_ORIGINAL, _BOUGHT, with_premiums=True), combine("-", ONE, transition.charge))
        original = combine(
            "+", _ORIGINAL, _if_positive(self._benefits, combine("/", self._less_premiums, self._benefits))
        )
        return _product(kept, original), _product(kept, _BOUGHT)
