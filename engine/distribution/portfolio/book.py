"""What the risk of a portfolio needs to know of each policy, product by product."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...life.products.policies import Policies
from ...life.solver import moments
from ...life.solver.process import Process
from ...life.solver.sampling import chunks, sample
from ...life.valuation import Tally, alike, value_policies
from ...rates import RateModel

SIZE, VARIANCE, THIRD, FOURTH = range(4)


@dataclass(frozen=True, eq=False)
class Book:
    """Valid policies of one product, with every parameter known, and their present values by month.

    `risks` is [4, policy], for one life: the size of its payments, its expected variance given the interest path,
    and its third and fourth cumulants scaled to that variance.
    """

    policies: Policies
    risks: Array
    monthly: Array

    @classmethod
    def of(cls, policies: Policies, model: RateModel) -> "Book":
        """Measure the policies. Those that agree in everything share a solution."""
        valuation = value_policies(policies, model, tally=Tally.MONTHLY)
        if valuation.problems:
            row, reason = next(iter(valuation.problems.items()))
            raise InputError(f"Product {policies.product.name!r}, the policy aged {policies.age[row]:g}: {reason}.")
        policies = valuation.policies
        rows, starts = alike(policies, np.arange(len(policies)), policies.product.names)
        distinct = policies.take(rows[starts])
        risks = np.empty((4, len(policies)))
        parts = [_cumulants(distinct.take(chunk), model) for chunk in chunks(distinct, model, 8000)]
        risks[SIZE] = np.abs(valuation.values).sum(axis=0)
        risks[VARIANCE:, rows] = np.repeat(np.concatenate(parts, axis=1), np.diff(starts, append=len(rows)), axis=1)
        return cls(policies, risks, valuation.monthly)

    @classmethod
    def joined(cls, parts: Sequence["Book"]) -> "Book":
        """Batches of one product as one book."""
        each = [part.policies for part in parts]
        columns = (np.concatenate([getattr(one, name) for one in each]) for name in ("age", "state", "sex", "count"))
        parameters = {name: np.concatenate([one.parameters[name] for one in each]) for name in each[0].parameters}
        policies = Policies(each[0].product, *columns, parameters, each[0].date)  # type: ignore[call-arg,arg-type]
        risks = np.concatenate([part.risks for part in parts], axis=1)
        monthly = np.sum([part.monthly for part in parts], axis=0)
        names = sorted(policies.product.used_parameters)
        order = np.lexsort(
            [
                policies.count,
                *(parameters[name] for name in names),
                policies.sex,
                policies.age,
                policies.horizon,
                policies.state,
            ]
        )
        return cls(policies.take(order), risks[:, order], monthly)

    @property
    def lives(self) -> int:
        """The number of lives."""
        return int(self.policies.count.sum())

    @property
    def distinct(self) -> int:
        """The number of policies that differ in something."""
        return len(alike(self.policies, np.arange(len(self.policies)), self.policies.product.names)[1])

    @property
    def mean(self) -> float:
        """The reserve."""
        return float(self.monthly.sum())

    @property
    def insurance_variance(self) -> float:
        """The variance that is left when the interest path is known."""
        return float(self.policies.count @ self.risks[VARIANCE])

    def representatives(self, counts: Array, measure: int, most: int) -> tuple[Array, Policies]:
        """At most `most` rows, weighted to stand for `counts` lives of each; all of them if there are few enough.

        They are drawn systematically in the book's order, in proportion to `risks[measure]`. Large ones are certain.
        """
        rows, starts = alike(
            self.policies, np.flatnonzero(counts * self.risks[measure] > 0), self.policies.product.names
        )
        lives = np.add.reduceat(counts[rows], starts) if len(rows) else np.empty(0)
        order = np.argsort(rows[starts])
        rows = rows[starts][order]
        lives = lives[order].astype(float)
        if len(rows) > most:
            sizes = lives * self.risks[measure, rows]
            ranked = np.sort(sizes)[::-1]
            steps = (ranked.sum() - np.cumsum(ranked[:most]) + ranked[:most]) / (most - np.arange(most))
            chances = np.minimum(sizes / steps[np.argmax(ranked[:most] < steps)], 1)
            drawn = np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0) > 0
            rows = rows[drawn]
            lives = (lives / chances)[drawn]
        return rows, replace(self.policies.take(rows), count=lives)

    def under(self, old: RateModel, new: RateModel) -> "Book":
        """The book on another model of the same curve. The change is measured on up to 128 policies."""
        chosen = self.representatives(self.policies.count, SIZE, 128)[1]
        if not len(chosen):
            return self
        before = Book.of(chosen, old)
        after = Book.of(chosen, new)
        ratio = after.insurance_variance / before.insurance_variance if before.insurance_variance else 1.0
        return Book(
            self.policies,
            self.risks * ratio ** np.array([[0], [1], [1.5], [2]]),
            self.monthly + after.monthly - before.monthly,
        )


def joined_by_product(parts: Sequence[Book], names: Iterable[str]) -> list[Book]:
    """One book for each of these products that the parts hold."""
    groups = ([part for part in parts if part.policies.product.name == name] for name in names)
    return [Book.joined(group) for group in groups if group]


def _cumulants(policies: Policies, model: RateModel) -> Array:
    process = Process.of(sample(policies, model))
    state = policies.state
    lanes = np.arange(len(policies))
    first, second, third, fourth = (model.initial @ moments.moments(process, 4)[0])[:, state, lanes]
    given_path = second - (model.initial @ moments.cross_moment(process, process))[state, state, lanes]
    given_path = np.where(given_path > 1e-12 * second, given_path, 0.0)
    variance = second - first**2
    share = np.divide(given_path, variance, out=np.zeros(len(lanes)), where=given_path > 0)
    skew = third - 3 * first * second + 2 * first**3
    peak = fourth - 4 * first * third + 6 * first**2 * second - 3 * first**4 - 3 * variance**2
    return np.array([given_path, skew * share**1.5, peak * share**2])
