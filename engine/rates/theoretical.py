"""Bond prices of Gaussian short-rate models, to fit a chain to, as in the paper's section 4.

The integral of the rate is normal, so a bond costs exp(variance / 2 - mean).
"""

import math
from collections.abc import Callable

from ..errors import InputError


def _loading(speed: float, maturity: float) -> float:
    return -math.expm1(-speed * maturity) / speed


def integrated_covariance(first: float, second: float, maturity: float) -> float:
    """Covariance of the integrals of two Ornstein-Uhlenbeck factors with these speeds and one unit Brownian motion."""
    loadings = _loading(first + second, maturity) - _loading(first, maturity) - _loading(second, maturity)
    return (maturity + loadings) / (first * second)


def g2pp(
    r0: float, theta: float, k1: float, k2: float, sigma1: float, sigma2: float, correlation: float
) -> Callable[[float], float]:
    """The price, as a function of maturity in years, in the two-factor Vasicek model.

    Args:
        r0: Today's short rate, continuously compounded.
        theta: The level that its mean moves to, at speed `k1`.
        k1: The first factor's mean reversion, a year.
        k2: The second's.
        sigma1: The first factor's volatility, such as 0.01.
        sigma2: The second's.
        correlation: Between their Brownian motions.
    """
    if not (k1 > 0 and k2 > 0 and sigma1 >= 0 and sigma2 >= 0 and abs(correlation) <= 1):
        raise InputError("Speeds must be positive, volatilities not negative, and a correlation between -1 and 1.")

    def price(maturity: float) -> float:
        mean = theta * maturity - (theta - r0) * _loading(k1, maturity)
        variance = (
            sigma1**2 * integrated_covariance(k1, k1, maturity)
            + sigma2**2 * integrated_covariance(k2, k2, maturity)
            + 2 * correlation * sigma1 * sigma2 * integrated_covariance(k1, k2, maturity)
        )
        return math.exp(min(variance / 2 - mean, 700))

    return price


def vasicek(r0: float, theta: float, k: float, sigma: float) -> Callable[[float], float]:
    """The price, as a function of maturity in years, under dr = k (theta - r) dt + sigma dW.

    Args:
        r0: Today's short rate, continuously compounded.
        theta: The level that it reverts to.
        k: The mean reversion, a year.
        sigma: The volatility, such as 0.01.

    >>> round(vasicek(r0=0.03, theta=0.03, k=0.1, sigma=0)(10), 6)
    0.740818
    """
    return g2pp(r0, theta, k1=k, k2=k, sigma1=sigma, sigma2=0.0, correlation=0.0)
