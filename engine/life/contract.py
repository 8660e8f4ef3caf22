"""One policy on one rate model."""

import datetime
import math
from collections.abc import Mapping, Sequence

import numpy as np

from ..errors import InputError, suggest
from ..rates import RateModel
from .equivalence import check_solvable
from .matrices import Matrices
from .preparation import process_of
from .products.policies import Policies
from .products.product import ACCOUNT, PREMIUM, Product
from .solver.process import Process
from .tally import Tally
from .technical import with_reserves
from .valuation import option_costs, value_policies, without_options

SEXES = ("female", "male")


class Contract(Matrices):
    """One policy, valued.

    Args:
        product: From a basis.
        model: The chain of interest rates.
        age: In years, on the valuation date.
        state: The insured's; by default the product's first.
        sex: `female` or `male`, if the product needs it.
        date: The valuation date; by default the model's.
        parameters: Values in place of the product's defaults, and `entry_age`, `account`, `duration` and `paid_up`.
        solve: The parameter that equivalence finds unless it is given. A premium with a default is not solved for.

    Attributes:
        reserve: `benefits` plus `expenses` less `premiums`, which are present values.
        guaranteed: The reserve if no more dividends were given. `discretionary` is the rest.
        technical_reserve: That on the technical basis, or None if the product has none.
        option_cost: With such a basis, the reserve less that if nobody surrendered or converted to paid-up.
        premium: The parameter of that name, or None if the product has none.
        parameters: Every value that was used.
        solved: The name that equivalence found, if any.
        horizon: Years until the last payment.

    >>> from phaselife.data import read_basis, samples
    >>> pension = read_basis(samples.FOLDER / samples.BASIS).product("pension")
    >>> round(Contract(pension, RateModel.flat(0.03), age=40).premium, 4)
    0.3054
    >>> Contract(pension, RateModel.flat(0), age=109, parameters={"premium": 0})  # doctest: +ELLIPSIS
    Contract('pension', state='active', age=109, premium=0, ..., reserve=0.6...)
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
        values = dict(product.parameters)
        if solve != PREMIUM:
            values[solve] = None
        values |= given
        policy = Policies(
            product,
            age=np.array([age], float),
            state=np.array([product.states.index(state) if state else 0]),
            sex=np.array([SEXES.index(sex) if sex else math.nan], float),
            count=np.ones(1),
            parameters={name: np.array([value], float) for name, value in values.items()},
            date=date or model.date,
        )
        bare = without_options(product, model)
        valuation = value_policies(policy, model, solve, Tally.NONE, scenarios=[bare] if bare else [])
        if valuation.problems:
            raise InputError(f"Product {product.name!r}, the policy aged {age:g}: {valuation.problems[0]}.")
        self._policy = with_reserves(valuation.policies)[0] if product.needs_technical_values else valuation.policies
        self.product = product
        self.model = model
        self.parameters = {name: float(value[0]) for name, value in self._policy.parameters.items()}
        if product.technical and math.isnan(self.parameters[ACCOUNT]):
            del self.parameters[ACCOUNT]
        self.solved = solve if valuation.solved[0] else None
        self.benefits, self.premiums, self.expenses = (float(value) for value in valuation.values[:, 0])
        self.reserve = float(valuation.reserves[0])
        self.discretionary = float(valuation.discretionary[0])
        self.guaranteed = self.reserve - self.discretionary
        self.technical_reserve = float(valuation.technical[0]) if product.technical else None
        self.option_cost = float(option_costs(valuation, bare)[0]) if product.technical else None
        self._memory = product.memory
        self.premium = self.parameters.get(PREMIUM)
        self.horizon = max(float(self._policy.horizon[0]), 0.0)
        self.initial = np.kron(np.eye(len(product.states))[self._policy.state[0]], model.initial)

    def __repr__(self) -> str:
        policy = self._policy
        facts = {"age": policy.age[0], **self.parameters, "reserve": round(self.reserve, 9) + 0.0}
        shown = ", ".join(f"{name}={value:.7g}" for name, value in facts.items())
        return f"Contract({self.product.name!r}, state={self.product.states[policy.state[0]]!r}, {shown})"

    def _process(self, step: float, times: Sequence[float]) -> Process:
        return process_of(self._policy, self.model, step, np.array([times], float))


def policy_of(contract: Contract) -> Policies:
    """The contract as a batch of one, with its solved parameter."""
    return contract._policy
