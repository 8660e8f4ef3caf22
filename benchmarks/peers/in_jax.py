"""A compiled scan over the months, in double precision."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from .common import ACQUISITION, FIRST_AGE, INFLATION, MAINTENANCE, SELECT_YEARS, Inputs, measure


def _present_values(given: Inputs) -> Any:
    def step(carried: tuple[Any, Any], t: Any) -> tuple[tuple[Any, Any], None]:
        before, values = carried
        month = given.months_in_force + t
        year = jnp.clip(month // 12, 0, given.term)
        new = given.lives * (month == 0)
        in_force = (before + new) * (month < 12 * given.term)
        yearly = given.mortality[given.entry_age + year - FIRST_AGE, jnp.minimum(year, SELECT_YEARS)]
        dying = 1 - (1 - yearly) ** (1 / 12)
        staying = (1 - dying) * (1 - jnp.maximum(0.1 - 0.02 * year, 0.02)) ** (1 / 12)
        outgo = given.sum_assured * dying + MAINTENANCE / 12 * (1 + INFLATION) ** (t / 12)
        net = in_force * (given.premium * (month >= 12) - outgo) - ACQUISITION * new
        return (in_force * staying, values + net * given.discounts[t]), None

    start = given.lives * (given.months_in_force > 0), jnp.zeros(len(given.lives))
    return jax.lax.scan(step, start, jnp.arange(len(given.discounts)))[0][1]


def _prepare(given: Inputs) -> Callable[[], float]:
    jax.config.update("jax_enable_x64", True)  # type: ignore[no-untyped-call, unused-ignore]
    arrays = Inputs(*map(jnp.asarray, given))
    compiled = jax.jit(_present_values)
    return lambda: float(compiled(arrays).sum())


if __name__ == "__main__":
    measure(_prepare)
