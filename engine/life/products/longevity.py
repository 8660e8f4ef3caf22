"""Random longevity: every intensity of death is multiplied by exp(loading K), where K is a yearly random walk.

K is zero in the first year, and takes a normal step with mean 0 at each whole year. This is Lee and Carter's model,
with its drift left in the basis. The factor has median 1, so the best estimate is that without it.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ...arrays import Array
from .algebra import times
from .formula import combine, named, number
from .policies import Policies
from .product import Product

_DEVIATIONS = "deviations of the walk"  # a parameter, so that one kernel serves every level


@lru_cache(maxsize=64)
def _held(product: Product) -> Product:
    assert product.longevity is not None
    step, loading = product.longevity
    deviation = times(number(step), combine("sqrt", combine("floor", named("t"))))
    factor = combine("exp", times(loading, times(named(_DEVIATIONS), deviation)))
    transitions = (
        replace(each, intensity=times(each.intensity, factor)) if each.risk == "mortality" else each
        for each in product.transitions
    )
    parameters = {**product.parameters, _DEVIATIONS: None}
    return replace(product, transitions=tuple(transitions), parameters=parameters, longevity=None)


def with_walk_held(policies: Policies, deviations: Array | float) -> Policies:
    """The policies if K were, in every year, so many of that year's standard deviations from zero."""
    held = replace(policies, product=_held(policies.product))
    return held.having(_DEVIATIONS, np.zeros(len(policies)) + deviations)
