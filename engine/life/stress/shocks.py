"""The standard formula's stresses, as changes to a product's intensities and payments. All keep the mesh."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from ...arrays import Array
from ..products.algebra import either
from ..products.formula import CLOCK, ONE, ZERO, combine, number
from ..products.policies import Policies
from ..products.policy_model import Move
from ..products.product import AS_PAID_UP, Kind, Product, Risk, Transition

BASE = "base"  # the name of the reserves without a shock
ON_MASS_LAPSE = "without fixed expenses"  # and of those on which a mass lapse is priced, where they differ
LAPSES = ("lapse_up", "lapse_down")
EVEN_RECOVERY = math.log(2)  # the intensity at which half recover within a year


@dataclass(frozen=True)
class Sizes:
    """All are positive fractions, as in the file of parameters. Only health has a rise in `persistence`."""

    mortality: float
    longevity: float
    disability_first_year: float
    disability_later: float
    recovery: float
    expense: float
    expense_inflation: float
    revision: float
    lapse_up: float
    lapse_down: float
    lapse_down_limit: float
    lapse_mass: float
    catastrophe: float
    persistence: float = 0.0


class Paid(Protocol):
    """What a shock needs to know of a payment."""

    @property
    def kind(self) -> Kind: ...
    @property
    def is_revisable(self) -> bool: ...
    @property
    def fixed(self) -> float: ...


@dataclass(frozen=True)
class Shock:
    """One set of changed assumptions.

    Attributes:
        factors: What multiplies the intensities with each risk.
        lapses: The moves whose lapses take that factor, if not all do.
        lapse_limit: The most by which the intensity of a lapse may fall.
        persistence: In health, what is taken off a recovery of at least `EVEN_RECOVERY`, in place of the factor.
        catastrophe: What is added to the intensity of each life's death.
        expenses: What multiplies the expenses.
        has_fixed_expenses: Whether the share of each expense that would stay in a mass lapse is counted.
        inflation: The rise in their yearly inflation, from today.
        revision: What multiplies the benefits that are revisable.
    """

    factors: tuple[tuple[Risk, float], ...] = ()
    lapses: frozenset[Move] | None = None
    lapse_limit: float = math.inf
    persistence: float = 0.0
    catastrophe: float = 0.0
    expenses: float = 1.0
    has_fixed_expenses: bool = True
    inflation: float = 0.0
    revision: float = 1.0

    def factor_on_move(self, move: Move, risk: Risk | None) -> float:
        is_spared = risk == "lapse" and self.lapses is not None and move not in self.lapses
        return 1.0 if risk is None or is_spared else dict(self.factors).get(risk, 1.0)

    def changes(self, transition: Transition) -> bool:
        """Whether it touches this intensity."""
        added = {"mortality": self.catastrophe, "recovery": self.persistence}.get(transition.risk or "")
        return bool(added) or self.factor_on_move((transition.source, transition.target), transition.risk) != 1

    @property
    def changes_payments(self) -> bool:
        return (self.expenses, self.has_fixed_expenses, self.inflation, self.revision) != (1, True, 0, 1)

    def factor_on(self, payment: Paid) -> float:
        """What multiplies a payment, but for the inflation."""
        if payment.kind == "expense":
            return self.expenses * (1.0 if self.has_fixed_expenses else 1 - payment.fixed)
        return self.revision if payment.is_revisable else 1.0

    def extra_inflation(self, policies: Policies) -> Array:
        """For each policy, the yearly factor by which its expenses grow faster."""
        own = np.zeros(len(policies)) + policies.fixed(policies.product.expense_inflation)
        return 1 + self.inflation / (1 + own)


NO_SHOCK = Shock()


class Strike(NamedTuple):
    """A shock that starts at each whole year, and which may be another for the `first` year from then."""

    later: Shock
    first: Shock | None = None


class OfOptions(NamedTuple):
    """The name of a lapse stress on some of a product's options. Bit k of `chosen` is for the k-th of `options_of`."""

    stress: str
    chosen: int


class Projection(NamedTuple):
    """For one life of each policy, in the money of each year, and times the chance of being in the state then.

    Attributes:
        reserves: By the name of a strike, [live state, year, policy].
        option_costs: By lapse, what it would cost if all used it then, [year, policy]; -infinity where it is closed.
    """

    reserves: dict[Hashable, Array]
    option_costs: dict[Move, Array]

    def first(self, years: int) -> "Projection":
        """Without the later years."""
        reserves = {name: values[:, :years] for name, values in self.reserves.items()}
        return Projection(reserves, {move: costs[:years] for move, costs in self.option_costs.items()})

    def take(self, rows: Array) -> "Projection":
        """For some of the policies, in order."""
        chosen = slice(len(rows)) if len(rows) and rows[-1] == len(rows) - 1 else rows
        return Projection(*({key: values[..., chosen] for key, values in part.items()} for part in self))  # type: ignore[arg-type]


@lru_cache(maxsize=256)
def options_of(product: Product) -> dict[str, frozenset[Move]]:
    """The moves of each option, under a name that the same option has in other products.

    A surrender is one option before and after the premiums have stopped.
    """
    names = [state.removesuffix(AS_PAID_UP) for state in product.states]
    options = dict[str, set[Move]]()
    for each in product.transitions:
        if each.risk == "lapse":
            name = "paid up" if each.charge else f"{names[each.source]} to {names[each.target]}"
            options.setdefault(name, set()).add((each.source, each.target))
    has_one_exit = len(options.keys() - {"paid up"}) == 1
    return {"exit" if has_one_exit and name != "paid up" else name: frozenset(moves) for name, moves in options.items()}


def strikes_on(product: Product, sizes: Sizes, combinations: Iterable[OfOptions] = ()) -> dict[Hashable, Strike]:
    """The stresses that touch a product. Lapses are stressed for each option alone, for all, and in combinations."""
    risks = {transition.risk for transition in product.transitions}
    strikes: dict[Hashable, Strike] = {BASE: Strike(NO_SHOCK)}
    if "mortality" in risks:
        strikes["mortality"] = Strike(Shock((("mortality", 1 + sizes.mortality),)))
        strikes["longevity"] = Strike(Shock((("mortality", 1 - sizes.longevity),)))
    if "mortality" in risks and sizes.catastrophe:
        strikes["catastrophe"] = Strike(NO_SHOCK, Shock(catastrophe=sizes.catastrophe))
    if risks & {"disability", "recovery"}:
        later, first = (
            Shock(
                (("disability", 1 + rise), ("recovery", 1 - sizes.recovery)), persistence=math.log1p(sizes.persistence)
            )
            for rise in (sizes.disability_later, sizes.disability_first_year)
        )
        strikes["disability"] = Strike(later, first)
    options = list(options_of(product).values())
    usual = [1 << number for number in range(len(options))] + [(1 << len(options)) - 1] * bool(options)
    for name in (*(OfOptions(stress, chosen) for stress in LAPSES for chosen in usual), *combinations):
        moves = frozenset(move for number, some in enumerate(options) if name.chosen >> number & 1 for move in some)
        factor = 1 + sizes.lapse_up if name.stress == "lapse_up" else 1 - sizes.lapse_down
        strikes[name] = Strike(Shock((("lapse", factor),), moves, sizes.lapse_down_limit))
    if any(payment.kind == "expense" for payment in product.payments):
        strikes["no expenses"] = Strike(Shock(expenses=0.0))
        strikes["inflated expenses"] = Strike(Shock(inflation=sizes.expense_inflation))
    if options and any(payment.fixed for payment in product.payments):
        strikes[ON_MASS_LAPSE] = Strike(Shock(has_fixed_expenses=False))
    if any(payment.is_revisable for payment in product.payments):
        strikes["revision"] = Strike(Shock(revision=1 + sizes.revision))
    return strikes


def death_of(transition: Transition) -> Hashable:
    """Transitions with a risk of mortality share one catastrophe if this is the same. Unnamed lives never do."""
    return transition.source, transition.life or transition.target


def unclear_deaths(product: Product) -> list[int]:
    """The states with several deaths that do not say whose they are."""
    moves = {(each.source, each.target) for each in product.transitions if each.risk == "mortality" and not each.life}
    sources = [source for source, _ in moves if source not in product.paid_up.values()]
    return sorted({source for source in sources if sources.count(source) > 1})


@lru_cache(maxsize=64)
def with_kinks_of_shocks(product: Product, sizes: Sizes) -> Product:
    """The product with an edge in its mesh wherever a shock changes its rule. The added intensities are 0."""
    markers = []
    for each in product.transitions:
        if each.risk == "lapse" and each.intensity.names & {"age", "t", "year"}:
            fall = combine("*", number(sizes.lapse_down), each.intensity)
            marker = combine("min", fall, number(sizes.lapse_down_limit))
        elif (
            each.risk == "recovery" and product.line == "health" and each.intensity.names & {"age", "t", "year", CLOCK}
        ):
            marker = either(combine("<", each.intensity, number(EVEN_RECOVERY)), ONE, ZERO)
        else:
            continue
        markers.append(replace(each, intensity=combine("*", ZERO, marker), risk=None))
    return replace(product, transitions=(*product.transitions, *markers))
