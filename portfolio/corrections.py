"""The rules of solvency that release 0.3 corrected, so that a replay of an older run can say why it differs."""

from collections.abc import Iterator

from ..data.files.source import Notes
from ..data.portfolios.persons import PERSON
from ..engine.life.stress.shocks import options_of
from .solvency_basis import SolvencyBasis
from .valuer import Valuer


def corrected_rules(valuer: Valuer, names: list[str], basis: SolvencyBasis, differing: list[str]) -> Iterator[str]:
    """Each that touches the products of these `names`, and could explain the figures that are `differing`."""
    products = [valuer.basis.products[name] for name in names]

    def differs(*words: str) -> bool:
        return any(word in key for key in differing for word in words)

    if any(product.has_dividend for product in products):
        yield "The stresses are now gross, with the discretionary part unchanged. The old figures are under `net`."
    if differs("lapse_up", "lapse_down", "run_off") and any(len(options_of(product)) > 1 for product in products):
        yield "Lapse up and lapse down are now chosen option by option."
    lapses = [each.intensity for product in products for each in product.transitions if each.risk == "lapse"]
    may_be_zero = any(
        node.operation in ("if", "max", "listed", "<") or node.operation == "name"
        for each in lapses
        for node in each.nodes()
    )
    if differs("lapse_mass", "run_off") and (may_be_zero or any(each.value == 0 for each in lapses)):
        yield "An option whose intensity is zero is now closed in the mass lapse."
    if PERSON in next(valuer.read(Notes())):
        yield "The rows of one person_id are now judged together."
    if differs("interest") and basis.has_va and basis.rules.up.addends:
        yield "The interest stresses of 2027 now add the VA before they extrapolate, and apply the floor last."
