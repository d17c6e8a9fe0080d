"""Bounds on the derivatives of an expression over boxes, from one backward pass in interval arithmetic."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from relc.ir.expressions import Expression, Operator
from relc.ir.numbers import Array, Interval, Number, Numeric, difference
from relc.ir.operators.arithmetic import Complement, Extreme, Linear, Product
from relc.ir.operators.probability import AllOf, Copies, Works, stack_numbers
from relc.ir.operators.univariate import Abs, Exp, Log, Logistic, Logit, Power, Univariate
from relc.ir.program import Program

# The least and the greatest value of a derivative.
Slope = tuple[Numeric, Numeric]

# Where the slope of a function of one argument turns. It is monotone on either side.
SLOPE_TURNS: dict[type, float] = {Exp: 0.0, Log: 1.0, Abs: 0.0, Logistic: 0.0, Logit: 0.5, Power: 0.0}


def _slope_hull(values: Sequence[Numeric]) -> Slope:
    return reduce(np.minimum, values), reduce(np.maximum, values)


def _widened(slope: Slope) -> Slope:
    """An end that is NaN is unknown."""
    return np.fmax(slope[0], -np.inf), np.fmin(slope[1], np.inf)


def _slope_product(first: Slope, second: Slope) -> Slope:
    # An infinite end stands for large finite values, so the NaN of 0 times it adds nothing.
    corners = [a * b for a in first for b in second]
    return reduce(np.fmin, corners), reduce(np.fmax, corners)


def _constant_slopes(operator: Linear | Complement, arguments: Sequence[Interval]) -> list[Slope]:
    return [(weight, weight) for weight in (operator.weights if isinstance(operator, Linear) else (-1.0,))]


def _product_slopes(operator: Operator, arguments: Sequence[Interval]) -> list[Slope]:
    factors = [_widened((each.low.value, each.high.value)) for each in arguments]
    others: list[Slope] = [(1.0, 1.0)]
    for factor in factors[:-1]:
        others.append(_slope_product(others[-1], factor))
    after = factors[-1]
    for index in reversed(range(len(factors) - 1)):
        others[index] = _slope_product(others[index], after)
        after = _slope_product(after, factors[index])
    return others


def _extreme_slopes(operator: Extreme, arguments: Sequence[Interval]) -> list[Slope]:
    def behind(one: Interval, other: Interval) -> Numeric:
        lower, higher = (one, other) if operator.largest else (other, one)
        return difference(lower.high, higher.low) < 0

    result = operator.interval(arguments)
    in_play = [~behind(argument, result) for argument in arguments]
    alone = sum(in_play) == 1
    return [((plays & alone) * 1.0, plays * 1.0) for plays in in_play]


def _univariate_slopes(operator: Univariate, arguments: Sequence[Interval]) -> list[Slope]:
    [x] = arguments
    turn = SLOPE_TURNS[type(operator)]
    places = (x.low, x.high, Number(np.clip(turn, x.low.value, x.high.value)))
    least, most = _slope_hull([operator.slope(place, operator.at(place)) for place in places])
    first, last = operator.domain()
    broken = (x.low.value < first) | (x.high.value > last)
    if isinstance(operator, Power) and operator.exponent < 0:
        broken = broken | ((x.low.value <= 0) & (x.high.value >= 0))
    return [(np.where(broken, -np.inf, least), np.where(broken, np.inf, most))]


def _copies_slopes(operator: Copies, arguments: Sequence[Interval]) -> list[Slope]:
    each, count = arguments
    ends = [end.clipped() for end in each]
    spares = [np.maximum(end.value - operator.need + 1, 0.0) for end in count]
    failing = _slope_hull([np.power(end.rest, spare - 1) for end in ends for spare in spares])
    if operator.need == 1:
        by_each = _slope_product(failing, (spares[0], spares[1]))
        all_fail = np.power(ends[1].rest, spares[1]), np.power(ends[0].rest, spares[0])
        by_count = _slope_product(all_fail, (-ends[0].flipped().log(), -ends[1].flipped().log()))
    else:
        from scipy.special import beta

        low, high = (
            end.value ** (operator.need - 1) / beta(operator.need, spare) for end, spare in zip(ends, spares)
        )
        by_each, by_count = _slope_product(failing, (low, high)), (0.0, np.inf)
    # Beyond the ends of its arguments the function is flat.
    strays = (each.low.value < 0) | (each.high.rest < 0) | (count.low.value < 0)
    return [(np.where(strays, 0.0, least), most) for least, most in (by_each, by_count)]


def _works_slopes(operator: Works, arguments: Sequence[Interval]) -> list[Slope]:
    structure = operator.structure
    if not all(structure.directions):
        # No mixed second derivative of a probability exceeds 2.
        widths = [difference(each.high, each.low) for each in arguments]
        at_low, total = structure.gradient(stack_numbers([each.low for each in arguments])), sum(widths)
        return [(at - 2 * (total - own), at + 2 * (total - own)) for at, own in zip(at_low, widths)]
    # The slope is the failure probability with an input failed, less that with it working. Both are monotone.
    failed, working = [], []
    for best in (True, False):
        corner = [each[(up > 0) == best] for each, up in zip(arguments, structure.directions)]
        inputs = stack_numbers(corner)
        fails, importance = structure.probability(inputs).rest, structure.gradient(inputs)
        failed.append([fails + at.value * slope for at, slope in zip(corner, importance)])
        working.append([fails - at.rest * slope for at, slope in zip(corner, importance)])
    slopes = []
    for index, direction in enumerate(structure.directions):
        least, most = failed[0][index] - working[1][index], failed[1][index] - working[0][index]
        slopes.append((np.maximum(least, 0.0), most) if direction > 0 else (least, np.minimum(most, 0.0)))
    return slopes


def _slopes_from_directions(operator: Operator, arguments: Sequence[Interval]) -> list[Slope]:
    return [(0.0 if up > 0 else -np.inf, 0.0 if up < 0 else np.inf) for up in operator.directions(arguments)]


SLOPE_RULES: dict[type, Callable[[Any, Sequence[Interval]], list[Slope]]] = {
    Linear: _constant_slopes,
    Complement: _constant_slopes,
    Product: _product_slopes,
    AllOf: _product_slopes,
    Extreme: _extreme_slopes,
    Copies: _copies_slopes,
    Works: _works_slopes,
    **dict.fromkeys(SLOPE_TURNS, _univariate_slopes),
}


def slope_bounds(
    program: Program, root: Expression, intervals: Mapping[Expression, Interval]
) -> tuple[Array, Array]:
    """The least and the greatest derivative of a root by each input, over each box of `intervals`."""
    adjoints: dict[Expression, Slope] = {root: (1.0, 1.0)}
    with np.errstate(all="ignore"):
        for current in reversed(program.steps):
            if not current.arguments or current not in adjoints:
                continue
            adjoint = _widened(adjoints.pop(current))
            rule = SLOPE_RULES.get(type(current.operator), _slopes_from_directions)
            own = rule(current.operator, [intervals[argument] for argument in current.arguments])
            for argument, slope in zip(current.arguments, own):
                if argument.arguments or not argument.operator.foldable:
                    least, most = _slope_product(adjoint, _widened(slope))
                    before = adjoints.get(argument, (0.0, 0.0))
                    adjoints[argument] = before[0] + least, before[1] + most
    least, most = np.zeros((2, len(program.inputs), *np.shape(intervals[root].low.value)))
    for current, position in program.used:
        least[position], most[position] = adjoints.get(current, (0.0, 0.0))
    return _widened((least, most))
