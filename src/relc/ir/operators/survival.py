"""Tails of the distributions that have no elementary formula. Each tail is computed directly."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from relc.ir.expressions import Operator
from relc.ir.numbers import Interval, Number, Numeric
from relc.ir.operators.univariate import Univariate


def log_normal_density(z: Numeric) -> Numeric:
    return -0.5 * (np.square(z) + np.log(2 * np.pi))


def log_normal_mass(low: Numeric, high: Numeric) -> Numeric:
    """log P(low < Z < high) for a standard normal Z, taken in the tail where nothing cancels."""
    from scipy.special import log_ndtr

    mirrored = low + high > 0
    upper, lower = log_ndtr(np.where(mirrored, -low, high)), log_ndtr(np.where(mirrored, -high, low))
    return upper + np.log(-np.expm1(np.minimum(lower - upper, 0.0)))


@dataclass(frozen=True)
class NormalBelow(Univariate):
    """P(Z < x) for a standard normal Z."""

    is_probability = True
    carries_rest = True

    def at(self, x: Number) -> Number:
        from scipy.special import ndtr

        return Number(ndtr(x.value), ndtr(-x.value))

    def slope(self, x: Number, result: Number) -> Numeric:
        return np.exp(log_normal_density(x.value))

    def inverse(self, y: Number) -> Number:
        from scipy.special import ndtri

        return Number(np.where(y.value < 0.5, ndtri(y.value), -ndtri(y.rest))[()])

    def curvature(self) -> tuple[int, float, int]:
        return 1, 0.0, -1


@dataclass(frozen=True)
class TruncatedNormalAbove(Operator):
    """With arguments (low, x, high): P(Z > x) for a standard normal Z given that low < Z < high."""

    is_probability = True
    carries_rest = True

    def value(self, arguments: Sequence[Number]) -> Number:
        low, x, high = (argument.value for argument in arguments)
        whole = log_normal_mass(low, high)
        above, below = np.exp(log_normal_mass(x, high) - whole), np.exp(log_normal_mass(low, x) - whole)
        before, after = x <= low, x >= high
        return Number(
            np.where(before, 1.0, np.where(after, 0.0, above))[()],
            np.where(before, 0.0, np.where(after, 1.0, below))[()],
        ).clipped()

    def gradient(self, arguments: Sequence[Number], result: Number) -> Sequence[Numeric]:
        low, x, high = (argument.value for argument in arguments)
        whole = log_normal_mass(low, high)
        return [
            np.where((low < x) & (x < high), weight * np.exp(log_normal_density(z) - whole), 0.0)[()]
            for z, weight in ((low, result.value), (x, -1.0), (high, result.rest))
        ]

    def directions(self, arguments: Sequence[Interval]) -> Sequence[int]:
        return (1, -1, 1)


@dataclass(frozen=True)
class GammaAbove(Operator):
    """With arguments (shape, x): P(G > x) for a gamma variable G of scale 1. With no shape, G is 0."""

    is_probability = True
    carries_rest = True

    def value(self, arguments: Sequence[Number]) -> Number:
        from scipy.special import gammainc, gammaincc

        shape, x = arguments[0].value, np.maximum(arguments[1].value, 0.0)
        return Number(
            np.where(shape <= 0, 0.0, gammaincc(shape, x))[()],
            np.where(shape <= 0, 1.0, gammainc(shape, x))[()],
        )

    def gradient(self, arguments: Sequence[Number], result: Number) -> Sequence[Numeric]:
        from scipy.special import gammaln, xlogy

        shape, x = arguments[0].value, arguments[1].value
        # The incomplete gamma function has no closed derivative by its shape.
        step = 1e-5
        less, more = (self.value([Number(shape + shift), arguments[1]]) for shift in (-step, step))
        rise = np.where(result.value < 0.5, more.value - less.value, less.rest - more.rest)[()]
        return rise / (2 * step), -np.exp(xlogy(shape - 1, x) - x - gammaln(shape))

    def directions(self, arguments: Sequence[Interval]) -> Sequence[int]:
        return (1, -1)
