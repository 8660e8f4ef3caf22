"""What rests on a product's technical basis: dividends and surrenders, and the combinations that cannot be valued."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from ...engine.life.products.formula import ONE, ZERO, Formula, combine
from ...engine.life.products.product import Growth, Payment, Product
from ...schemas.basis import ProductSpec
from .formulas import FormulaReader, reserve_formula


def _uses_reserve(payment: Payment) -> bool:
    return any(node.operation == "reserve" for node in payment.amount.nodes())


def _shortfall(product: Product, state: int) -> Formula | None:
    """V* / V+ - 1, or None where no technical premium is left to pay."""
    assert product.technical is not None
    basis = product.technical.product
    counterpart = product.technical.states[state]
    ahead = basis.reachable([counterpart])
    if not any(payment.kind == "premium" and ahead & {*payment.states} for payment in basis.payments):
        return None
    benefits = reserve_formula(counterpart, with_premiums=False)
    ratio = combine("/", reserve_formula(counterpart, with_premiums=True), benefits)
    return combine("if", combine("<", ZERO, benefits), combine("-", ratio, ONE), ZERO)


def growth_of(product: Product, spec: ProductSpec, reader_in: Callable[[int], FormulaReader]) -> dict[int, Growth]:
    """By state. A dividend g buys benefits with the account V* + (I - 1) V+, so I' = g (I + V* / V+ - 1)."""
    place = f"products.{product.name}"
    growth = {}
    for state in product.live_states:
        reader = reader_in(state)
        force = None if spec.indexation is None else reader.formula(f"{place}.indexation", spec.indexation)
        offset = None
        if spec.dividend is not None:
            dividend = reader.formula(f"{place}.dividend", spec.dividend)
            force = combine("+", force, dividend) if force else dividend
            if product.technical is None or product.technical.states[state] < 0:
                reader.note(
                    f"{place}.dividend", "It needs a technical basis with every state in which the policy runs."
                )
            elif shortfall := _shortfall(product, state):
                offset = combine("*", dividend, shortfall)
        if force:
            growth[state] = Growth(force, offset)
    return growth


def with_surrenders_marked(product: Product) -> Product:
    """A transition that pays from the technical reserve, and leads to a state that that basis lacks, is one."""
    if product.technical is None:
        return product
    lacking = {state for state, counterpart in enumerate(product.technical.states) if counterpart < 0}
    moves = {(*each.states, each.target) for each in product.payments if each.target in lacking and _uses_reserve(each)}
    transitions = [
        replace(each, is_option=True) if (each.source, each.target) in moves else each for each in product.transitions
    ]
    return replace(product, transitions=tuple(transitions))


def refusals(product: Product) -> Iterator[str]:
    """Why the product cannot be valued, if it cannot."""
    pays_reserve = any(
        each.kind == "benefit" and each.target is not None and _uses_reserve(each) for each in product.payments
    )
    if product.growth and (product.paid_up or pays_reserve):
        yield (
            "Indexation or dividends cannot be combined with paid-up, or with a surrender value or other sum from the "
            "technical reserve. Value them as two products."
        )
    if product.technical is None:
        return
    basis = product.technical.product
    if basis.depends_on_interest or basis.growth or basis.tax:
        yield (
            f"Its technical product, {basis.name}, must not use r, indexation, dividends or tax. "
            "Move those to this product."
        )
    entered = product.reachable((each.target for each in product.transitions if not each.keeps_duration), True)
    unknowable = {product.technical.states[state] for state in entered} & {*basis.clocked_states}
    for state in sorted(unknowable & {reserve.state for reserve in product.reserves}):
        yield (
            f"The technical reserve in {basis.states[state]!r} depends on the duration, and the state can be entered "
            "later, so no formula, paid-up option or dividend can use it. Drop that use, or the duration from "
            f"{basis.name}."
        )
