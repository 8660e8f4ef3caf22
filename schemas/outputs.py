"""The columns of every table that a run writes, by the name of the output. docs/results.md says what they mean.

The columns of `--by` come on top of these.
"""

import pandera.pandas as pa

from ..engine.life.stress.directions import STRESSES
from .valuation import AMOUNTS, PARTS, Roll

_TEXT = pa.Column(str)
_NUMBER = pa.Column(float)
_NUMBER_OR_EMPTY = pa.Column(float, nullable=True)
_SIZE = pa.Column(float, pa.Check.ge(0))
_COUNT = pa.Column(int, pa.Check.ge(1))
_LIVES = pa.Column(checks=pa.Check.ge(0))  # whole numbers, unless a count is fractional
_LEVEL = pa.Column(float, pa.Check.in_range(0, 1, include_min=False, include_max=False), unique=True)
_AMOUNTS = dict.fromkeys(AMOUNTS, _NUMBER)
_PARTS = dict.fromkeys(PARTS, _NUMBER)
_PARTS_IF_ANY = dict.fromkeys(PARTS, pa.Column(float, required=False))
_POTENTIAL = dict.fromkeys(["bonus_potential", "surrender_value"], pa.Column(float, nullable=True, required=False))
_YEARLY = {
    "year": _COUNT,
    **dict.fromkeys(["benefits", "premiums", "expenses", "net", "present_value", "basis_point_change"], _NUMBER),
    **_PARTS,
    **dict.fromkeys(["tax", "covariance", "discounted"], _NUMBER),
}
_PAYMENTS = {
    **dict.fromkeys(["product", "payment", "kind", "part"], _TEXT),
    "year": _COUNT,
    **dict.fromkeys(
        ["amount", "time", "discount_factor", "discounted", "present_value", "basis_point_change"], _NUMBER
    ),
}
PAYMENT_COLUMNS = tuple(_PAYMENTS)
_BY_LEVEL = {r"quantile_[\d.e-]+": pa.Column(float, regex=True)}

_COLUMNS = {
    "curve": {"maturity": _SIZE, "price": _NUMBER_OR_EMPTY, "zero_rate": _NUMBER_OR_EMPTY, "weight": _SIZE},
    "history": {
        "date": pa.Column(str, unique=True),
        "dimension": _COUNT,
        "rms_bp": _SIZE,
        "max_bp": _SIZE,
        **dict.fromkeys(["rate_1", "rate_10", "rate_30"], _NUMBER_OR_EMPTY),
        "run_id": _TEXT,
    },
    "valuations": {
        "policy_id": pa.Column(str, unique=True),
        "product": _TEXT,
        "state": _TEXT,
        "age": _SIZE,
        "count": _LIVES,
        **_AMOUNTS,
        "premium": _NUMBER_OR_EMPTY,
        "solved": pa.Column(bool),
        "solved_value": _NUMBER_OR_EMPTY,
        **dict.fromkeys(["technical_reserve", "technical_rate", "option_cost"], _NUMBER_OR_EMPTY),
        **_PARTS,
        **_POTENTIAL,
    },
    "rejected": dict.fromkeys(["policy_id", "product", "place", "reason"], _TEXT),
    "totals": {
        "product": _TEXT,
        "state": _TEXT,
        "policies": _COUNT,
        "lives": _LIVES,
        **_AMOUNTS,
        "technical_reserve": pa.Column(float, nullable=True, required=False),
        **_PARTS_IF_ANY,
    },
    "guarantees": {
        "technical_rate": pa.Column(float, unique=True),
        "policies": _COUNT,
        **dict.fromkeys(["technical_reserve", "reserve", "difference"], _NUMBER),
        "option_cost": _NUMBER_OR_EMPTY,
        **_PARTS_IF_ANY,
        **_POTENTIAL,
    },
    "groups": {
        "policies": _COUNT,
        "reserve": _NUMBER,
        "technical_reserve": pa.Column(float, nullable=True, required=False),
        **_PARTS_IF_ANY,
        **_POTENTIAL,
    },
    "cash_flows": _YEARLY,
    "group_cash_flows": _YEARLY,
    "payments": _PAYMENTS,
    "reconciliation": {"figure": _TEXT, "amount": _NUMBER},
    "roll_forward": {"step": _TEXT, "amount": _NUMBER},
    "experience": {"cause": _TEXT, "policies": pa.Column(int), "amount": _NUMBER},
    "group_roll_forward": {name: _NUMBER for name, field in Roll.model_fields.items() if field.annotation is float},
    "group_scenarios": {"reserve": _NUMBER, "change .*": pa.Column(float, regex=True)},
    "quantiles": {
        "level": _LEVEL,
        "quantile": _NUMBER,
        "error": _SIZE,
        "above_reserve": _NUMBER,
        "expected_shortfall": _NUMBER,
        "shortfall_error": _SIZE,
    },
    "products": {
        "product": _TEXT,
        "lives": _COUNT,
        "reserve": _NUMBER,
        **dict.fromkeys(["std", "interest_std", "insurance_std"], _SIZE),
        "longevity_std": pa.Column(float, required=False),
    },
    "product_quantiles": {"product": _TEXT, **_BY_LEVEL},
    "product_shortfalls": {"product": _TEXT, **_BY_LEVEL},
    "cross_check": {
        "figure": _TEXT,
        **dict.fromkeys(["analytic", "simulated", "low", "high"], _NUMBER_OR_EMPTY),
        "verdict": pa.Column(str, pa.Check.isin(["agrees", "FAILS"])),
    },
    "routes": {
        "level": _LEVEL,
        **dict.fromkeys(
            ["grid", "grid_error", "simulation", "jacobi", "hermite", "simulation_error"], _NUMBER_OR_EMPTY
        ),
    },
    "model_spread": {"model": _TEXT, "rms_bp": _SIZE, "std": _SIZE, **_BY_LEVEL},
    "scenarios": {"product": _TEXT, "reserve": _NUMBER, "change .*": pa.Column(float, regex=True)},
    "solvency": {"figure": _TEXT, "amount": _NUMBER_OR_EMPTY},
    "life_stresses": {"product": _TEXT, **dict.fromkeys(map(str, STRESSES), _NUMBER)},
    "gross_and_net": {"figure": _TEXT, **dict.fromkeys(["gross", "net"], _NUMBER_OR_EMPTY)},
    "lines": {"line": _TEXT, **dict.fromkeys(["best_estimate", "risk_margin", "technical_provisions"], _NUMBER)},
    "group_stresses": dict.fromkeys(["best_estimate", *STRESSES, "interest_up", "interest_down"], _NUMBER_OR_EMPTY),
    "diversification": {"risk": _TEXT, "alone": _SIZE, "diversification": _NUMBER, "contribution": _NUMBER},
    "interest_stresses": {
        "product": _TEXT,
        "best_estimate": _NUMBER,
        **dict.fromkeys(["interest_up", "interest_down"], _NUMBER_OR_EMPTY),
    },
    "stressed_curves": {"maturity": _SIZE, **dict.fromkeys(["used", "basic", "up", "down"], _NUMBER_OR_EMPTY)},
    "run_off": {
        "year": pa.Column(int, unique=True),
        "reserve": _NUMBER,
        **dict.fromkeys(["life", "operational", "cost", "health"], _SIZE),
    },
    "key_rates": {
        "maturity": _SIZE,
        "change": _NUMBER,
        **dict.fromkeys(["assets", "net"], pa.Column(float, required=False)),
    },
    "losses": {
        "level": _LEVEL,
        **dict.fromkeys(["quantile", "error", "expected_shortfall", "shortfall_error"], _NUMBER),
    },
    "loss_views": {"view": _TEXT, **dict.fromkeys(["mean", "std", "quantile", "expected_shortfall"], _NUMBER)},
    "loss_parts": {"part": _TEXT, "std": _SIZE, "above_mean": _NUMBER, "standard_formula": _NUMBER_OR_EMPTY},
    "past_years": {"date": _TEXT, **dict.fromkeys(["change_bp", "loss", "unhedged"], _NUMBER)},
    "parameters": dict.fromkeys(["parameter", "value", "evidence", "source"], _TEXT),
    "inputs": {"role": _TEXT, "file": _TEXT, "sha256": pa.Column(str, pa.Check.str_length(64, 64))},
}
OUTPUTS = {
    name: pa.DataFrameSchema(columns, strict=True, ordered=True, name=name) for name, columns in _COLUMNS.items()
}
