"""What each feature of a pension costs to value, beside the plain pension."""

from functools import partial
from pathlib import Path

import numpy as np

from phaselife.data import read_basis
from phaselife.engine.life import Product
from phaselife.engine.life.products.policies import Policies
from phaselife.engine.life.valuation import value_policies

from .common import DATE, cpu, model, report

_POLICIES = 2000


def _policies(product: Product) -> Policies:
    ages = np.random.default_rng(0).uniform(20, 64, _POLICIES)
    ones = np.ones(_POLICIES)
    parameters = {name: ones * np.array(default, float) for name, default in product.parameters.items()}
    return Policies(product, ages, np.zeros(_POLICIES, int), ones, ones, parameters, DATE)


def costs() -> None:
    """Reserves and yearly cash flows by the general solver, for distinct ages on a shifted 10-state model."""
    plain = None
    for name, product in read_basis(Path(__file__).with_suffix(".toml")).products.items():
        seconds = cpu(partial(value_policies, _policies(product), model(), exact=True))[0]
        plain = plain or seconds
        report(f"{name}: {_POLICIES / seconds:,.0f} policies a CPU second, {seconds / plain:.1f} times the plain")
    report("(targets: 5 times for surrender and paid-up, 30 for duration)")
