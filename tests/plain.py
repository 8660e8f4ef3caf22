"""A plain solver, written from the manual. It imports nothing from the product, and favours clarity over speed.

It follows the expected discounted amounts forward, by time of entry, state and state of the rate. Each step is half a
step of payments and growth, then the jumps, and the other half. Six step lengths are extrapolated to zero. All dates
and steps must fall on whole quarters, and formulas must be straight in the account wherever the policy can go.
"""

import math
import re
from functools import cache, reduce

import numpy as np
from scipy.linalg import expm

TINY = 1e-9
FUNCTIONS = {
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "floor": lambda x: np.floor(x + TINY / 10),
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
    "round": lambda x, digits=0: np.floor(x * 10**digits + 0.5) / 10**digits,
    "where": np.where,
}


@cache
def compiled(text):
    """A condition must be a whole formula, or stand in brackets, with no brackets in its test or its branches."""
    text = re.sub(r"\(([^()]*) if ([^()]*) else ([^()]*)\)", r"where(\2, \1, \3)", f"({text})")
    return compile(text, "formula", "eval")


def listed(names):
    return [names] if isinstance(names, str) else list(names)


class Life:
    """One policy of one product, given as the dictionary of its TOML."""

    def __init__(self, product, facts):
        self.product = product
        self.facts = product.get("parameters", {}) | facts
        self.term = self.limits({key: product[key] for key in ("until_age", "until_time") if key in product})[1]

    def value(self, formula, t=0.0, **names):
        names = self.facts | {"t": t, "age": self.facts["age"] + t} | names
        return eval(compiled(str(formula)), FUNCTIONS.copy(), names)

    def limits(self, entry, keys=("from", "until")):
        def times(key):
            ages = [self.value(entry[f"{key}_age"]) - self.facts["age"]] if f"{key}_age" in entry else []
            return ages + ([self.value(entry[f"{key}_time"])] if f"{key}_time" in entry else [])

        return max(times(keys[0]), default=-math.inf), min(times(keys[1]), default=math.inf)

    def is_open(self, entry, t, duration):
        opens, closes = self.limits(entry)
        shortest, longest = self.value(entry.get("from_duration", -1)), self.value(entry.get("until_duration", 1e9))
        return (opens < t < min(closes, self.term)) * (shortest < duration) * (duration < longest)

    def origin(self, payment):
        opens = self.limits(payment)[0]
        return opens if opens > -math.inf else 0.0

    def due(self, payment, t, duration):
        """The multiple of its formula that falls due at this time."""
        if "at_age" in payment or "at_time" in payment:
            is_open = self.is_open(payment, t - TINY, duration - TINY) | self.is_open(
                payment, t + TINY, duration + TINY
            )
            return (abs(self.limits(payment, ("at", "at"))[0] - t) < TINY) * is_open
        if "rate" not in payment or "per_year" not in payment:
            return 0.0
        periods = (t - self.origin(payment)) * payment["per_year"]
        side = -TINY if payment.get("timing") == "arrears" else TINY
        is_date = abs(periods - round(periods)) < TINY and periods + side > 0
        return is_date * self.is_open(payment, t + side, duration + side) / payment["per_year"]


def pays_on(payment, move):
    return "on" in payment and move["from"] in listed(payment["on"][0]) and move["to"] in listed(payment["on"][1])


def technical_values(tariff, force, buys, step):
    """[time, state, (P, B, U)] by Thiele's equation and Runge-Kutta. Each includes what is due at its time."""
    product = tariff.product
    index = product["states"].index

    def row(payment, t):
        amount = tariff.value(payment.get("rate", payment.get("amount")), t)
        if payment.get("kind") == "premium":
            return np.array([amount, 0, 0])
        if payment.get("kind") == "expense":
            lasting = tariff.value(payment.get("rate", payment.get("amount")), t, premium=0)
            return np.array([lasting - amount, lasting, 0 if buys else lasting])
        return np.array([0, amount, amount if not buys or payment.get("name") in buys else 0])

    def slope(t, middle, values):
        change = -force * values
        for payment in product["payments"]:
            if "rate" in payment and "per_year" not in payment and tariff.is_open(payment, middle, 0.5):
                change[[index(state) for state in listed(payment["in"])]] += row(payment, t)
        for move in product["transitions"]:
            if tariff.is_open(move, middle, 0.5):
                gain = values[index(move["to"])] - values[index(move["from"])]
                for payment in product["payments"]:
                    if pays_on(payment, move) and tariff.is_open(payment, middle, 0.5):
                        wait = (tariff.origin(payment) - t) % (1 / payment["per_year"]) if "per_year" in payment else 0
                        gain = gain + row(payment, t) * math.exp(-force * wait)
                change[index(move["from"])] += tariff.value(move["intensity"], t) * gain
        return change

    values = np.zeros((round(tariff.term / step) + 1, len(product["states"]), 3))
    for number in reversed(range(len(values))):
        t = number * step
        if number + 1 < len(values):
            middle, later = t + step / 2, values[number + 1]
            first = slope(t + step - TINY, middle, later)
            second = slope(middle, middle, later + step / 2 * first)
            third = slope(middle, middle, later + step / 2 * second)
            values[number] = later + step / 6 * (
                first + 2 * second + 2 * third + slope(t + TINY, middle, later + step * third)
            )
        for payment in product["payments"]:
            if share := tariff.due(payment, t, 0.5):
                values[number, [index(state) for state in listed(payment["in"])]] += share * row(payment, t)
    return values


class Projection:
    """`held` is [paid up, state, (1, original, bought), time of entry, state of the rate], expected and discounted."""

    def __init__(self, products, name, facts, chain, step):
        product = products[name]
        self.tariff = products[product["technical"]["product"]] if "technical" in product else None
        self.life = Life(product, (self.tariff or {}).get("parameters", {}) | product.get("parameters", {}) | facts)
        self.product, self.step, self.index = product, step, product["states"].index
        self.rates, self.generator, self.initial = map(np.array, chain)
        self.force = self.rates * (1 - product.get("tax", {}).get("rate", 0))
        dividend = product.get("dividend", 0)
        self.dividend, self.buys = (
            (dividend["share"], dividend["buys"]) if isinstance(dividend, dict) else (dividend, [])
        )
        if self.tariff:
            force = math.log1p(self.life.value(product["technical"]["rate"]))
            self.technical = technical_values(Life(self.tariff, self.life.facts), force, self.buys, step / 4)
        self.entries = np.array([-facts.get("duration", 0.0)])
        self.copies = range(1 + ("paid_up" in product))

    def prices(self, state, t, is_paid_up, after):
        """P, B and U, just `after` the time or just before it."""
        if not self.tariff or state not in self.tariff["states"]:
            return 0.0, 0.0, 0.0
        values = self.technical[:, self.tariff["states"].index(state)]
        at = round(4 * t / self.step)
        if after:  # what was due has been paid, so the value is extrapolated from the next three
            values, at = (3 * values[at + 1] - 3 * values[at + 2] + values[at + 3])[None], 0
        return values[at] * [not is_paid_up, 1, 1]

    def names(self, t, copy, shift):
        return {"r": self.rates, "duration": np.maximum(t - self.entries + shift, TINY)[:, None], "paid_up": copy}

    def paid(self, payment, held, state, t, copy, shift=0.0, after=False):
        """By time of entry and state of the rate."""
        kind = payment.get("kind", "benefit")
        if kind == "premium" and copy:
            return 0 * held[0]
        premiums, benefits, price = self.prices(state, t, copy, after)
        is_bought = not self.buys or payment.get("name") in self.buys
        level = held[1] + is_bought * held[2] if kind == "benefit" else held[0]
        of_benefits = (held[1] * benefits + held[2] * price) / (level + 1e-200)
        names = self.names(t, copy, shift) | ({"premium": 0} if copy and kind == "expense" else {})
        names |= {
            "technical_benefits": of_benefits,
            "technical_reserve": of_benefits - held[0] * premiums / (level + 1e-200),
        }
        amount = self.life.value(payment.get("rate", payment.get("amount")), t + shift, **names)
        inflation = (1 + self.product.get("expense_inflation", 0) * (kind == "expense")) ** t
        return level * amount * inflation * (-1 if kind == "premium" else 1)

    def flow(self, held, t):
        """The change a year from interest and growth, and what is paid a year."""
        change = held @ self.generator - held * self.force
        paid = 0.0
        for copy in self.copies:
            names = self.names(t, copy, TINY)
            for number, state in enumerate(self.product["states"]):
                own = held[copy, number]
                premiums, benefits, price = self.prices(
                    state, t, copy, after=abs(t / self.step - round(t / self.step)) < TINY
                )
                change[copy, number, 1:] += (
                    self.life.value(self.product.get("indexation", 0), t + TINY, **names) * own[1:]
                )
                if price > TINY:
                    account = own[1] * benefits + own[2] * price - own[0] * premiums
                    change[copy, number, 2] += self.life.value(self.dividend, t + TINY, **names) * account / price
            for payment in self.product["payments"]:
                if "in" in payment and ("intensity" in payment or ("rate" in payment and "per_year" not in payment)):
                    weight = self.life.is_open(payment, t + TINY, names["duration"])
                    weight = weight * self.life.value(payment.get("intensity", 1), t + TINY, **names)
                    for state in listed(payment["in"]):
                        after = abs(t / self.step - round(t / self.step)) < TINY
                        paid += np.sum(
                            weight * self.paid(payment, held[copy, self.index(state)], state, t, copy, TINY, after)
                        )
        return change, paid

    def jumps(self, held, t):
        """The same from transitions. A window in duration closes on a step, so the two sides of it are averaged."""
        change = np.zeros(held.shape)
        paid = 0.0
        for copy, shift in ((copy, shift) for copy in self.copies for shift in (-TINY, TINY)):
            names = self.names(t, copy, shift)

            def leaving(entry, state, copy=copy, names=names):
                intensity = self.life.value(entry["intensity"], t, **names) * self.life.is_open(
                    entry, t, names["duration"]
                )
                moving = held[copy, self.index(state)] * intensity / 2
                change[copy, self.index(state)] -= moving
                return moving

            for move in self.product["transitions"]:
                moving = leaving(move, move["from"])
                if move.get("keep_duration"):
                    change[copy, self.index(move["to"])] += moving
                else:
                    change[copy, self.index(move["to"]), :, -1] += moving.sum(axis=1)
                for payment in (each for each in self.product["payments"] if pays_on(each, move)):
                    weight = self.life.is_open(payment, t, names["duration"])
                    weight = weight * self.life.value(payment.get("probability", 1), t, **names)
                    if "per_year" in payment:
                        wait = (self.life.origin(payment) - t) % (1 / payment["per_year"])
                        weight = weight * expm((self.generator - np.diag(self.force)) * wait).sum(axis=1)
                    paid += np.sum(weight * self.paid(payment, moving, move["from"], t, copy, shift))
            option = self.product.get("paid_up", {"from": []})
            for state in listed(option["from"]) if not copy else ():
                one, original, bought = leaving(option, state)
                premiums, benefits, _ = self.prices(state, t, False, after=False)
                kept = (1 - option.get("charge", 0)) * (benefits > premiums)
                change[1, self.index(state)] += [
                    one,
                    kept * (original - one * premiums / (benefits + 1e-200)),
                    kept * bought,
                ]
        return change, paid

    def dated(self, held, t):
        duration = (t - self.entries)[:, None]
        return sum(
            np.sum(share * self.paid(payment, held[copy, self.index(state)], state, t, copy))
            for payment in self.product["payments"]
            if np.any(share := self.life.due(payment, t, duration))
            for state in listed(payment["in"])
            for copy in self.copies
        )

    def reserve(self):
        facts, step = self.life.facts, self.step
        held = np.zeros((2, len(self.product["states"]), 3, 1, len(self.rates)))
        held[int(facts.get("paid_up", 0)), self.index(facts.get("state", self.product["states"][0])), :2] = self.initial
        total = self.dated(held, 0.0)
        for t in step * np.arange(round(self.life.term / step)):
            for start in (t, t + step / 2):
                change, paid = self.flow(held + step / 4 * self.flow(held, start)[0], start + step / 4)
                held, total = held + step / 2 * change, total + step / 2 * paid
                if start == t:
                    held = np.pad(held, [(0, 0)] * 3 + [(0, 1), (0, 0)])
                    self.entries = np.append(self.entries, t + step / 2)
                    change, paid = self.jumps(held + step / 2 * self.jumps(held, t + step / 2)[0], t + step / 2)
                    held, total = held + step * change, total + step * paid
            total += self.dated(held, t + step)
        return total


def reserve_and_doubt(products, name, facts, chain):
    """Of one policy, and how much the shortest step changed it. `chain` is (rates, generator, initial)."""
    steps = 1 / np.array([4, 8, 12, 16, 24, 32])
    values = np.array([Projection(products, name, facts, chain, step).reserve() for step in steps])
    powers = np.array([0, 2, 3, 4, 5, 6])
    rough, best = (np.linalg.solve(steps[:count, None] ** powers[:count], values[:count])[0] for count in (5, 6))
    return best, abs(best - rough)
