"""One policy on one rate model."""

import datetime
import math
from collections.abc import Mapping, Sequence

import numpy as np

from ..errors import InputError, suggest
from ..rates import RateModel
from .equivalence import check_solvable
from .matrices import Matrices
from .policies import Policies
from .process import Process
from .product import PREMIUM, Product
from .sampling import sample
from .valuation import value_policies

SEXES = ("female", "male")


class Contract(Matrices):
    """A policy, valued. `solve` names the parameter that equivalence finds unless `parameters` gives it.

    A premium with a default is not solved for. `sex` is "female" or "male". `date` defaults to the model's.
    After construction, `parameters` holds every value used, and `solved` the name found by equivalence, if any.
    """

    def __init__(
        self,
        product: Product,
        model: RateModel,
        *,
        age: float,
        state: str | None = None,
        sex: str | None = None,
        date: datetime.date | None = None,
        parameters: Mapping[str, float] | None = None,
        solve: str = PREMIUM,
    ) -> None:
        given = dict(parameters or {})
        check_solvable([product], solve)
        checks = [("parameter", name, tuple(product.parameters)) for name in given]
        for what, name, valid in [*checks, ("state", state, product.states), ("sex", sex, SEXES)]:
            if name is not None and name not in valid:
                raise InputError(f"Product {product.name!r} has no {what} {name!r}. {suggest(name, valid)}")
        values = {**product.parameters, **({} if solve == PREMIUM else {solve: None}), **given}
        policy = Policies(
            product,
            np.array([age], float),
            np.array([product.states.index(state) if state else 0]),
            np.array([SEXES.index(sex) if sex else math.nan], float),
            np.ones(1),
            {name: np.array([value], float) for name, value in values.items()},
            date or model.date,
        )
        valuation = value_policies(policy, model, solve, totals="")
        if valuation.problems:
            raise InputError(f"Product {product.name!r}, the policy aged {age:g}: {valuation.problems[0]}.")
        self._policy, self.product, self.model = valuation.policies, product, model
        self.parameters = {name: float(value[0]) for name, value in self._policy.parameters.items()}
        self.solved = solve if valuation.solved[0] else None
        self.benefits, self.premiums, self.expenses = (float(value) for value in valuation.values[:, 0])
        self.reserve = float(valuation.reserves[0])
        self.premium = self.parameters.get(PREMIUM)
        self.horizon = max(float(self._policy.horizon[0]), 0.0)
        self.initial = np.kron(np.eye(len(product.states))[self._policy.state[0]], model.initial)

    def _process(self, step: float, times: Sequence[float]) -> Process:
        return Process.of(sample(self._policy, self.model, step, np.array([times], float)))


def policy_of(contract: Contract) -> Policies:
    """The contract as a batch of one, with its solved parameter."""
    return contract._policy
