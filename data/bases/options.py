"""What rests on a product's technical basis: dividends and surrenders, and the combinations that cannot be valued."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from ...engine.errors import suggest
from ...engine.life.products.policy_model import policy_model
from ...engine.life.products.product import Growth, Product
from ...schemas.basis import ProductSpec
from .formulas import FormulaReader


def growth_of(product: Product, spec: ProductSpec, reader_in: Callable[[int], FormulaReader]) -> dict[int, Growth]:
    """The indexation and the dividend in each state in which the policy runs."""
    place = f"products.{product.name}"
    growth = {}
    for state in product.live_states:
        reader = reader_in(state)
        indexation = None if spec.indexation is None else reader.formula(f"{place}.indexation", spec.indexation)
        dividend = None if spec.dividend is None else reader.formula(f"{place}.dividend", spec.dividend.share)
        if dividend and (product.technical is None or product.technical.states[state] < 0):
            reader.note(f"{place}.dividend", "It needs a technical basis with every state in which the policy runs.")
        if indexation or dividend:
            growth[state] = Growth(indexation, dividend)
    return growth


def without_dividend(product: Product) -> list[str]:
    """The states with benefits in which nothing that the dividend buys lies ahead, so that it adds nothing."""
    if product.buys is None or product.technical is None:
        return []
    tariff = product.technical.product
    paying = {state for payment in tariff.payments if payment.kind == "benefit" for state in payment.states}
    bought = {state for payment in tariff.payments if payment.name in product.buys for state in payment.states}
    ahead = {state: tariff.reachable([state]) for state in tariff.live_states}
    return [tariff.states[state] for state, states in ahead.items() if states & paying and not states & bought]


def with_surrenders_marked(product: Product) -> Product:
    """A transition that pays from the technical reserve, and leads to a state that that basis lacks, is one."""
    if product.technical is None:
        return product
    lacking = {state for state, counterpart in enumerate(product.technical.states) if counterpart < 0}
    moves = {
        (*each.states, each.target) for each in product.payments if each.target in lacking and each.amount.uses_reserve
    }
    transitions = [
        replace(each, is_option=True) if (each.source, each.target) in moves else each for each in product.transitions
    ]
    return replace(product, transitions=tuple(transitions))


def refusals(product: Product) -> Iterator[str]:
    """Why the product cannot be valued, if it cannot."""
    if product.technical is None:
        return
    basis = product.technical.product
    if basis.depends_on_interest or basis.growth or basis.tax:
        yield (
            f"Its technical product, {basis.name}, must not use r, indexation, dividends or tax. "
            "Move those to this product."
        )
    for owner in (product, basis):
        benefits = [payment.name for payment in owner.payments if payment.kind == "benefit"]
        for name in sorted((product.buys or set()) - {*benefits}):
            yield f"Its dividend buys {name!r}, but {owner.name} has no benefit of that name. {suggest(name, benefits)}"
    entered = product.reachable((each.target for each in product.transitions if not each.keeps_duration), True)
    unknowable = {product.technical.states[state] for state in entered} & {*basis.clocked_states}
    for state in sorted(unknowable & {reserve.state for reserve in policy_model(product).reserves}):
        yield (
            f"The technical reserve in {basis.states[state]!r} depends on the duration, and the state can be entered "
            "later, so no formula, paid-up option or dividend can use it. Drop that use, or the duration from "
            f"{basis.name}."
        )
