"""Why some policies cannot be valued, as far as their own facts show."""

from collections.abc import Iterator

import numpy as np

from ...arrays import Array
from .policies import Policies
from .product import ACCOUNT, DURATION, ENTRY_AGE, MAX_HORIZON, PAID_UP, Technical
from .table import EDGE

_HIGHEST_RATE = 0.2  # no guarantee has been near this, so a higher one is a percentage
_Checks = Iterator[tuple[Array, str]]  # which policies fail, and why


def _of_facts(policies: Policies, unknown: str | None) -> _Checks:
    product = policies.product
    yield ~((policies.age >= 0) & (policies.age <= MAX_HORIZON)), f"the age must lie between 0 and {MAX_HORIZON:g}"
    for name in product.used_parameters:
        yield np.isnan(policies.parameters[name]) & (name != unknown), f"{name} is empty and has no default; give it"
    yield np.isnan(policies.sex) & ("sex" in product.names), "the product depends on sex; give it"
    if product.clocked_states or (product.technical and product.technical.product.clocked_states):
        duration = policies.parameters[DURATION]
        yield (duration < 0) | (duration > policies.age + EDGE), "the duration must lie between 0 and the age, in years"
    if product.paid_up:
        yield ~np.isin(policies.parameters[PAID_UP], (0, 1)), "paid_up must be true or false, or 1 or 0"


def _on_technical_basis(policies: Policies, technical: Technical, unknown: str | None) -> _Checks:
    entry_age = policies.parameters[ENTRY_AGE]
    has_no_account = np.isnan(policies.parameters[ACCOUNT])
    is_outside = (entry_age < 0) | (entry_age > policies.age + EDGE)
    yield is_outside & has_no_account, "entry_age must lie between 0 and today's age"
    if unknown:
        is_open = np.isnan(policies.parameters[unknown]) & has_no_account & policies.is_paid_up
        yield is_open, f"it is paid up, so only its account can fix {unknown}; give one of them"
    rate = np.broadcast_to(policies.fixed(technical.rate), len(policies))
    yield ~(np.abs(rate) < _HIGHEST_RATE), "the technical rate must be a fraction, such as 0.015 for 1.5 %"
    lacking = [state for state in policies.product.live_states if technical.states[state] < 0]
    yield np.isin(policies.state, lacking), "the technical product does not have the policy's state; add it there"


def _of_dates(policies: Policies) -> _Checks:
    for limit in policies.product.limits:
        undefined = np.broadcast_to(~np.isfinite(policies.fixed(limit)), len(policies))
        yield undefined, f"an age or time that uses {', '.join(sorted(limit.names))} is undefined"
    yield policies.term < -EDGE, "the contract has already ended; check its age and term, or remove it"
    yield policies.horizon > MAX_HORIZON + EDGE, f"the contract runs for over {MAX_HORIZON:g} years; check its term"


def problems_of(policies: Policies, unknown: str | None) -> dict[int, str]:
    """The first reason for each row that has one. Only the `unknown` parameter may be missing."""
    technical = policies.product.technical
    of_basis = _on_technical_basis(policies, technical, unknown) if technical else ()
    found = dict[int, str]()
    for failing, reason in (*_of_facts(policies, unknown), *of_basis, *_of_dates(policies)):
        for row in np.flatnonzero(failing).tolist():
            found.setdefault(row, reason)
    return found
