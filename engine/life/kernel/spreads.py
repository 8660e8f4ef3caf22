"""How widely one life's present value is spread, roughly, on the forward curve. This guides a portfolio's risk.

By Hattendorff's theorem, the variance is the expected sum of the squared sums at risk R on all jumps. Their third and
fourth powers are about the higher cumulants. Each R is taken at today's amounts and in today's stay, and each term is
raised by the "convexity" E[D^2] / E[D]^2 of the discount factor D.
"""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...rates import Curve, RateModel
from ...vector.code import Code
from ...vector.traced import Number, dot
from ..products.amounts import FIXED, ORIGINAL, TODAY, Holding
from ..products.policies import Policies
from ..products.policy_model import Move
from ..scenario import Scenario
from ..solver.discount import after_tax
from ..stress.shocks import NO_SHOCK
from ..tally import YEARS
from . import facts
from .cells import Cell, kept_key
from .facts import fact
from .formulas import fact_of
from .interest import periods_of
from .plan import Channel, Plan, plan_of
from .reserves import add_forward
from .rows import Rate
from .rules import FINE
from .runs import Attempt, Run, attempts, function, work_a_year
from .stresses import add_base, shock_arrays
from .year_starts import worth

_LOWEST_PRICE = 1e-100  # so that a forward rate is defined however high the model's rates are


class Spreads(NamedTuple):
    """By policy: the three sums, the integrated intensity of leaving today's state, and the expected jumps."""

    second: Array
    third: Array
    fourth: Array
    leaving: Array
    jumps: Array


def _only_rate(plan: Plan) -> Rate:
    return 0 if plan.rows.uses_rate else None


def _at_risk_a_year(cell: Cell, move: Move, node: int, reserves: dict[Holding, Number]) -> Number:
    """The move's intensity times its sum at risk."""
    terms = [term for term in cell.plan.terms if term.move == move and TODAY[term.of.amount]]
    gains = [worth(cell, term.to, node + 1) if isinstance(term.to, Channel) else reserves[term.to] for term in terms]
    return dot([cell.coefficient(term.formula, node, _only_rate(cell.plan)) for term in terms], gains)


def write_spreads(code: Code, plan: Plan) -> None:
    """Fill "spreads" [pack, figure], from both solutions on a rate that has one state."""
    shape = "kept cells", *plan.rows.shape, FINE.size + 2
    forward, backward = (code.reads(kept_key(plan, FINE, each), *shape) for each in (False, True))
    place = partial(plan.rows.place, rate=_only_rate(plan))
    sums = [code.variable(0.0) for _ in Spreads._fields]
    for cell in Cell.each(code, plan, FINE):
        for node, weight in enumerate(FINE.weights):
            reserves: dict[Holding, Number] = {
                each: backward[cell.number, *place(each), node] for each in plan.holdings
            }
            for move, formula in plan.intensities.items():
                held = [each for each in (Holding(move[0], ORIGINAL), Holding(move[0], FIXED)) if each in plan.holdings]
                intensity = cell.coefficient(formula, node, _only_rate(plan))
                hazard = cell.h * weight * intensity
                jumps = hazard * (forward[cell.number, *place(held[0]), node] if held else 0.0)
                at_risk = (intensity > 0.0).either(_at_risk_a_year(cell, move, node, reserves) / intensity, 0.0)
                squares = jumps * at_risk * at_risk * code.reads("convexity", "periods", holds="numbers")[cell.period]
                leaving = hazard * fact_of(code, fact(facts.is_in, (move[0],)))
                for total, term in zip(
                    sums, (squares, squares * at_risk, squares * at_risk * at_risk, leaving, jumps), strict=True
                ):
                    total[0] += term
    for column, total in enumerate(sums):
        code.writes("spreads", "packs", len(sums))[code.pack, column] = total[0]


@lru_cache(maxsize=8)
def forward_curve(model: RateModel) -> RateModel:
    """A rate that has one state, and the model's prices at whole years."""
    years = np.arange(1.0, YEARS + 1)
    return RateModel.flat(0.0).repricing(Curve(years, np.maximum(model.prices(years), _LOWEST_PRICE)))


@lru_cache(maxsize=8)
def _convexity(model: RateModel) -> Array:
    """By year."""
    middles = np.arange(YEARS) + 0.5
    first, second = ((model.initial @ model.discount_matrix(0, middles, power)).sum(axis=1) for power in (1, 2))
    return np.nan_to_num(second / first**2, nan=1.0, posinf=1.0)


def spreads(policies: Policies, model: RateModel) -> list[Attempt]:
    """Attempts that find the fields of `Spreads`, [field, policy]."""
    plan = plan_of(policies.product, is_stressed=True)
    curve = forward_curve(model)
    convexity = _convexity(after_tax(model, policies.product.tax))

    def work(rows: Array, cells_a_year: int) -> tuple[Array, Array]:
        run = Run(plan, policies.take(rows), periods_of(plan, (curve,), cells_a_year == 1), cells_a_year).prepare()
        run.calls.arrays |= {"years": 0, "kept cells": run.calls.arrays["cells"]}
        add_forward(run, "own", Scenario("", curve), "value", is_checked=True, keeps=True)
        add_base(run, curve)
        run.calls.add(
            function(write_spreads, plan),
            shock_arrays(run, curve, NO_SHOCK) | {"convexity": convexity[run.periods.years[: run.count]]},
        )
        return run.finish(), run.by_policy("spreads")

    return list(attempts(policies, 4 * work_a_year(plan), work, "Measuring the policies"))
