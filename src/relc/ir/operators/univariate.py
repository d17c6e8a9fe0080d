"""Functions of one argument. A new one gives its value, slope, domain and turning points."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from relc.ir.expressions import Operator
from relc.ir.numbers import Interval, Number, Numeric
from relc.ir.operators.arithmetic import choose_number, interval_sign


class Univariate(Operator):
    """The default directions and interval are those of a function that rises over its domain."""

    def at(self, x: Number) -> Number:
        raise NotImplementedError

    def slope(self, x: Number, result: Number) -> Numeric:
        raise NotImplementedError

    def domain(self) -> tuple[float, float]:
        """The closure of the set where the function is defined."""
        return -np.inf, np.inf

    def inside(self, x: Interval) -> Interval:
        """The part of x in the domain. If there is none, an end stays outside and gives NaN."""
        low, high = self.domain()
        if low > -np.inf:
            x = Interval(
                choose_number((x.low.value < low) & (x.high.value >= low), Number(low), x.low), x.high
            )
        if high < np.inf:
            x = Interval(
                x.low, choose_number((x.high.value > high) & (x.low.value <= high), Number(high), x.high)
            )
        return x

    def value(self, arguments: Sequence[Number]) -> Number:
        return self.at(arguments[0])

    def gradient(self, arguments: Sequence[Number], result: Number) -> Sequence[Numeric]:
        return (self.slope(arguments[0], result),)

    def directions(self, arguments: Sequence[Interval]) -> Sequence[int]:
        return (1,)

    def interval(self, arguments: Sequence[Interval]) -> Interval:
        x = self.inside(arguments[0])
        return Interval(self.at(x.low), self.at(x.high))


@dataclass(frozen=True)
class Exp(Univariate):
    carries_rest = True

    def at(self, x: Number) -> Number:
        return Number(np.exp(x.value), -np.expm1(x.value))

    def slope(self, x: Number, result: Number) -> Numeric:
        return result.value


@dataclass(frozen=True)
class Log(Univariate):
    def at(self, x: Number) -> Number:
        return Number(x.log())

    def slope(self, x: Number, result: Number) -> Numeric:
        return np.divide(1.0, x.value)

    def domain(self) -> tuple[float, float]:
        return 0.0, np.inf


@dataclass(frozen=True)
class Logistic(Univariate):
    """1 / (1 + exp(-x))"""

    carries_rest = True

    def at(self, x: Number) -> Number:
        return Number(1 / (1 + np.exp(-x.value)), 1 / (1 + np.exp(x.value)))

    def slope(self, x: Number, result: Number) -> Numeric:
        return result.value * result.rest


@dataclass(frozen=True)
class Logit(Univariate):
    """log(x / (1 - x))"""

    def at(self, x: Number) -> Number:
        return Number(np.log(x.value) - np.log(x.rest))

    def slope(self, x: Number, result: Number) -> Numeric:
        return np.divide(1.0, x.value * x.rest)

    def domain(self) -> tuple[float, float]:
        return 0.0, 1.0


@dataclass(frozen=True)
class Abs(Univariate):
    def at(self, x: Number) -> Number:
        return Number(np.abs(x.value))

    def slope(self, x: Number, result: Number) -> Numeric:
        return np.sign(x.value)

    def directions(self, arguments: Sequence[Interval]) -> Sequence[int]:
        return (interval_sign(arguments[0]),)

    def interval(self, arguments: Sequence[Interval]) -> Interval:
        low, high = arguments[0].low.value, arguments[0].high.value
        return Interval.between(np.maximum(np.maximum(low, -high), 0.0), np.maximum(-low, high))


@dataclass(frozen=True)
class Power(Univariate):
    """x to a constant power other than 0 and 1. A division is a product with a power of -1."""

    exponent: float

    def at(self, x: Number) -> Number:
        value = np.power(x.value, self.exponent)
        if x.exact_rest is None:
            return Number(value)
        return Number(value, np.where(x.value > 0, -np.expm1(self.exponent * x.log()), 1 - value)[()])

    def slope(self, x: Number, result: Number) -> Numeric:
        return self.exponent * np.power(x.value, self.exponent - 1)

    def domain(self) -> tuple[float, float]:
        return (-np.inf if self.exponent % 1 == 0 else 0.0), np.inf

    def directions(self, arguments: Sequence[Interval]) -> Sequence[int]:
        rising = 1 if self.exponent > 0 else -1
        sign = interval_sign(arguments[0])
        if self.exponent % 2 == 0:
            return (rising * sign,)
        crosses_pole = self.exponent < 0 and self.exponent % 1 == 0 and sign == 0
        return (0 if crosses_pole else rising,)

    def interval(self, arguments: Sequence[Interval]) -> Interval:
        x = self.inside(arguments[0])
        if self.exponent % 2 == 0:
            x = Abs().interval([x]) if np.any(x.low.value < 0) else x
        left, right = self.at(x.low), self.at(x.high)
        if self.exponent > 0:
            return Interval(left, right)
        # A negative power falls on each side of its pole at 0.
        low, high = x.low.value, x.high.value
        return Interval(
            choose_number((low < 0) & (high >= 0), Number(-np.inf), right),
            choose_number((low <= 0) & (high > 0) | (low == 0), Number(np.inf), left),
        )
