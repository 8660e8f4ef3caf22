"""A product's entries, with those that it inherits."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from ...engine.errors import InputError, suggest
from ...schemas.basis import PaymentSpec, ProductSpec, TransitionSpec

_Spec = TypeVar("_Spec")
_MOST_GENERATIONS = 50  # each product is built with all that it inherits, so the work grows with the square
_MERGED = {"states", "parameters", "required", "transitions", "payments"}


class Entry(NamedTuple, Generic[_Spec]):
    """A transition or a payment, with its place in the file and its number there."""

    place: str
    number: int
    spec: _Spec


@dataclass(frozen=True)
class Outline:
    """`lineage` is the product's name, and then those of its ancestors. `spec` has its other keys, merged."""

    lineage: tuple[str, ...]
    spec: ProductSpec
    parameters: dict[str, float | None]
    transitions: list[Entry[TransitionSpec]]
    payments: list[Entry[PaymentSpec]]

    @property
    def name(self) -> str:
        """The product's."""
        return self.lineage[0]


def _own(name: str, spec: ProductSpec) -> Outline:
    def entries(key: str, specs: list[_Spec]) -> list[Entry[_Spec]]:
        return [Entry(f"products.{name}.{key}[{number}]", number, each) for number, each in enumerate(specs, 1)]

    parameters = dict.fromkeys(spec.required) | spec.parameters
    return Outline(
        (name,), spec, parameters, entries("transitions", spec.transitions), entries("payments", spec.payments)
    )


def _extended(parent: Outline, child: Outline) -> Outline:
    moves = {(entry.spec.source, entry.spec.target) for entry in child.transitions}
    names = {entry.spec.name for entry in child.payments} - {None}
    keys = {key: getattr(child.spec, key) for key in child.spec.model_fields_set - _MERGED}
    states = parent.spec.states + [state for state in child.spec.states if state not in parent.spec.states]
    return Outline(
        child.lineage + parent.lineage,
        parent.spec.model_copy(update=keys | {"states": states}),
        parent.parameters | child.parameters,
        [each for each in parent.transitions if (each.spec.source, each.spec.target) not in moves] + child.transitions,
        [each for each in parent.payments if each.spec.name not in names] + child.payments,
    )


def outline_of(name: str, specs: Mapping[str, ProductSpec]) -> Outline:
    """The product of this name."""
    lineage = [name]
    while (parent := specs[lineage[-1]].extends) is not None:
        place = f"products.{lineage[-1]}.extends"
        if parent not in specs:
            raise InputError(f"{place}: There is no product {parent!r}. {suggest(parent, specs)}")
        if parent in lineage:
            cycle = " extends ".join((*lineage[lineage.index(parent) :], parent))
            raise InputError(f"{place}: The products go round in a circle: {cycle}. Remove one of these keys.")
        if len(lineage) == _MOST_GENERATIONS:
            raise InputError(
                f"{place}: Over {_MOST_GENERATIONS} products extend each other in a row. Merge some of them."
            )
        lineage.append(parent)
    outline = _own(lineage[-1], specs[lineage[-1]])
    for child in reversed(lineage[:-1]):
        outline = _extended(outline, _own(child, specs[child]))
    return outline
