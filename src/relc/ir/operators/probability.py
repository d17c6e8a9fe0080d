"""Probabilities that things work. Arguments are probabilities of independent events."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from relc.ir.expressions import Operator
from relc.ir.numbers import Interval, Number, Numeric
from relc.ir.operators.arithmetic import products_without_each
from relc.ir.structures import Structure


@dataclass(frozen=True)
class AllOf(Operator):
    """All work: a series. A parallel group is Complement(AllOf(Complement(a), Complement(b), ...))."""

    is_probability = True
    carries_rest = True

    def value(self, arguments: Sequence[Number]) -> Number:
        works, fails = arguments[0].value, arguments[0].rest
        for argument in arguments[1:]:
            fails = fails + works * argument.rest
            works = works * argument.value
        return Number(works, fails)

    def gradient(self, arguments: Sequence[Number], result: Number) -> Sequence[Numeric]:
        return products_without_each([argument.value for argument in arguments])

    def directions(self, arguments: Sequence[Interval]) -> Sequence[int]:
        return [1] * len(arguments)


@dataclass(frozen=True)
class Copies(Operator):
    """With arguments (p, n): at least `need` of n copies work. It is also defined between whole n.

    p is clipped to 0..1 and n to 0 or more; the compiler adds requirements where they could stray.
    """

    need: int = 1
    is_probability = True
    carries_rest = True

    def value(self, arguments: Sequence[Number]) -> Number:
        each, count = arguments[0].clipped(), arguments[1].value
        if self.need == 1:
            log_fails = np.where(count > 0, count * each.flipped().log(), 0.0)[()]
            return Number(0.0 - np.expm1(log_fails), np.power(each.rest, np.maximum(count, 0.0)))
        from scipy.special import betainc

        spare = count - self.need + 1
        return Number(
            np.where(spare > 0, betainc(self.need, spare, each.value), 0.0)[()],
            np.where(spare > 0, betainc(spare, self.need, each.rest), 1.0)[()],
        )

    def gradient(self, arguments: Sequence[Number], result: Number) -> Sequence[Numeric]:
        each, count = arguments[0].clipped(), arguments[1].value
        if self.need == 1:
            by_each = np.where(count > 0, count * np.power(each.rest, count - 1), 0.0)[()]
            return by_each, np.where(each.rest > 0, -result.rest * each.flipped().log(), 0.0)[()]
        from scipy.special import betaln, xlogy

        spare = count - self.need + 1
        density = xlogy(self.need - 1, each.value) + xlogy(spare - 1, each.rest) - betaln(self.need, spare)
        # The incomplete beta function has no closed derivative by its parameter.
        step = 1e-5
        fewer, more = (self.value([each, Number(count + shift)]).rest for shift in (-step, step))
        return np.where(spare > 0, np.exp(density), 0.0)[()], (fewer - more) / (2 * step)

    def directions(self, arguments: Sequence[Interval]) -> Sequence[int]:
        return (1, 1)


def stack_numbers(numbers: Sequence[Number]) -> Number:
    """One Number whose first axis runs over the given ones."""
    shape = np.broadcast_shapes(*{np.shape(number.value) for number in numbers})
    values, rests = np.empty((len(numbers), *shape)), np.empty((len(numbers), *shape))
    for row, number in enumerate(numbers):
        values[row], rests[row] = number.value, number.rest
    return Number(values, rests)


@dataclass(frozen=True)
class Works(Operator):
    """A structure works; argument i is the probability that its input i works."""

    structure: Structure
    is_probability = True
    carries_rest = True

    def value(self, arguments: Sequence[Number]) -> Number:
        return self.structure.probability(stack_numbers(arguments))

    def gradient(self, arguments: Sequence[Number], result: Number) -> Sequence[Numeric]:
        return list(self.structure.gradient(stack_numbers(arguments)))

    def directions(self, arguments: Sequence[Interval]) -> Sequence[int]:
        return self.structure.directions

    def interval(self, arguments: Sequence[Interval]) -> Interval:
        if all(self.structure.directions):
            return super().interval(arguments)
        return self.structure.interval(*(stack_numbers(ends) for ends in zip(*arguments)))
