"""Reads the parameters of Solvency II's standard formula."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..engine.arrays import Array
from ..engine.errors import InputError
from ..engine.life.stress.shocks import Sizes
from ..engine.life.stress.standard_formula import LIFE_RISKS, Operational, Parameter, Rules
from ..engine.rates.stressed import ByMaturity, InterestStress
from ..schemas.documents import Document, validated
from ..schemas.rules import RuleSetSpec, RulesSpec, Share, TableSpec
from .files.source import InputFile
from .files.text import read_document

BUNDLED = Path(__file__).parent / "samples" / "solvency.toml"
_ROUNDING = 1e-12  # of an eigenvalue


def _correlations(spec: RulesSpec, name: str) -> Array:
    given = spec.correlations.value
    matrix = np.eye(len(LIFE_RISKS))
    for (row, first), (column, second) in itertools.combinations(enumerate(LIFE_RISKS), 2):
        found = {given[a][b] for a, b in ((first, second), (second, first)) if b in given.get(a, {})}
        if len(found) != 1:
            raise InputError(f"{name}, correlations: give one value for {first} and {second}.")
        matrix[row, column] = matrix[column, row] = found.pop()
    if np.linalg.eigvalsh(matrix)[0] < -_ROUNDING:
        raise InputError(f"{name}, correlations: they contradict each other, and could give a negative variance.")
    return matrix


def _table(spec: TableSpec) -> ByMaturity:
    return ByMaturity(np.array(spec.years), np.array(spec.values))


def _value(share: Share | None, default: float) -> float:
    return share.value if share else default


def _stress(sign: int, shares: TableSpec, addends: TableSpec | None, spec: RuleSetSpec) -> InterestStress:
    return InterestStress(
        sign,
        _table(shares),
        least=_value(spec.least_rise, 0.0),
        addends=_table(addends) if addends else None,
        ufr_change=_value(spec.ufr_change, 0.0),
        floor=_table(spec.floor) if spec.floor and sign < 0 else None,
    )


def _parameters(section: Document, prefix: str = "") -> Iterator[Parameter]:
    for name, figure in section:
        if isinstance(figure, Share):
            yield Parameter(prefix + name, f"{figure.value:g}", figure.evidence, figure.source)
        elif isinstance(figure, TableSpec):
            ends = (f"{figure.values[at]:g} at year {figure.years[at]:g}" for at in (0, -1))
            yield Parameter(prefix + name, " to ".join(ends), figure.evidence, figure.source)


def _rules(spec: RulesSpec, name: str, correlations: Array) -> Rules:
    own = spec.rules[name]
    assert spec.health is not None
    sizes = Sizes(**{key: share.value for key, share in spec.life})
    of_health = {key: share.value for key, share in spec.health if key != "correlation"}
    parameters = [
        *_parameters(spec.life),
        Parameter("netted", ", ".join(spec.netted.value), spec.netted.evidence, spec.netted.source),
        Parameter("correlations", "as in the file", spec.correlations.evidence, spec.correlations.source),
        *_parameters(spec.health, "health."),
        *_parameters(spec.operational, "operational."),
        *_parameters(own),
    ]
    return Rules(
        name=name,
        in_force_from=own.in_force_from,
        sizes=sizes,
        health_sizes=replace(sizes, catastrophe=0.0, **of_health),
        life_with_health=spec.health.correlation.value,
        netted=frozenset(spec.netted.value),
        correlations=correlations,
        operational=Operational(**{key: share.value for key, share in spec.operational}),
        cost_of_capital=own.cost_of_capital.value,
        decay=_value(own.decay, 1.0),
        decay_floor=_value(own.decay_floor, 0.0),
        up=_stress(1, own.up_share, own.up_addend, own),
        down=_stress(-1, own.down_share, own.down_addend, own),
        parameters=parameters,
    )


def read_rules(path: str | Path | InputFile = BUNDLED) -> list[Rules]:
    """Each set in a file, oldest first."""
    file = InputFile.at(path)
    spec = validated(RulesSpec, read_document(file, "TOML"), file.name)
    if not (spec.health and spec.operational.growth):
        bundled = validated(RulesSpec, read_document(InputFile.at(BUNDLED), "TOML"), BUNDLED.name)
        spec.health = spec.health or bundled.health
        spec.operational.growth = spec.operational.growth or bundled.operational.growth
    correlations = _correlations(spec, file.name)
    return sorted((_rules(spec, name, correlations) for name in spec.rules), key=lambda rules: rules.in_force_from)
