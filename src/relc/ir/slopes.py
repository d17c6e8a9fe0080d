"""Bounds on derivatives over boxes, by one backward pass in interval arithmetic."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np

from relc.ir.expressions import Expression, Operator
from relc.ir.numbers import Interval, Number, Numeric
from relc.ir.operators.arithmetic import Complement, Extreme, Linear, Product, Select, multiply_intervals
from relc.ir.operators.probability import AllOf, Copies, Works
from relc.ir.operators.univariate import Abs, Exp, Log, Logistic, Logit, Power

_ZERO = Interval(Number(0.0, 1.0), Number(0.0, 1.0))
_ONE = Interval(Number(1.0, 0.0), Number(1.0, 0.0))


def slope_bounds(
    steps: Sequence[Expression], intervals: Mapping[Expression, Interval]
) -> dict[Expression, Interval]:
    """Bounds on the last step's derivative by each argument that is no step. Arguments come first."""
    adjoints = {steps[-1]: _ONE}
    with np.errstate(all="ignore"):
        for current in reversed(steps):
            adjoint = adjoints.pop(current)
            arguments = [intervals[argument] for argument in current.arguments]
            for position, argument in enumerate(current.arguments):
                low, high = _local_slope(current.operator, arguments, position)
                local = Interval.between(np.fmax(low, -np.inf), np.fmin(high, np.inf))
                more, earlier = multiply_intervals(adjoint, local), adjoints.get(argument, _ZERO)
                adjoints[argument] = Interval.between(
                    np.fmax(earlier.low.value + more.low.value, -np.inf),
                    np.fmin(earlier.high.value + more.high.value, np.inf),
                )
    return adjoints


def _local_slope(operator: Operator, arguments: Sequence[Interval], position: int) -> tuple[Numeric, Numeric]:
    if isinstance(operator, Linear | Complement):
        weight = operator.weights[position] if isinstance(operator, Linear) else -1.0
        return weight, weight
    low, high = arguments[position].low.value, arguments[position].high.value
    if isinstance(operator, Product | AllOf | Works):
        # These are linear in each argument, so the slope is the value at 1 less that at 0.
        before, after = arguments[:position], arguments[position + 1 :]
        one, zero = (operator.interval([*before, end, *after]) for end in (_ONE, _ZERO))
        least, most = one.low.value - zero.high.value, one.high.value - zero.low.value
        direction = operator.structure.directions[position] if isinstance(operator, Works) else 0
        return np.maximum(least, 0.0) if direction > 0 else least, most
    if isinstance(operator, Select) and position:
        first, last = np.rint(arguments[0].low.value), np.rint(arguments[0].high.value)
        return 1.0 * ((first == position) & (last == position)), 1.0 * (
            (first <= position) & (last >= position)
        )
    if isinstance(operator, Extreme):
        others = operator.interval([*arguments[:position], *arguments[position + 1 :]])
        above, below = low > others.high.value, high < others.low.value
        return (1.0 * above, 1.0 - below) if operator.largest else (1.0 * below, 1.0 - above)
    turns = _turns_of_slope(operator, arguments) if position == 0 else None
    if turns is None:
        direction = operator.directions(arguments)[position]
        return 0.0 if direction > 0 else -np.inf, 0.0 if direction < 0 else np.inf
    slopes = []
    for x in (low, high, *(np.clip(turn, low, high) for turn in turns)):
        point = [Number(x), *(other.low for other in arguments[1:])]
        slopes.append(operator.gradient(point, operator.value(point))[0])
    if isinstance(operator, Power) and operator.exponent < 0:
        slopes.append(np.where((low <= 0) & (high >= 0), np.nan, slopes[0]))
    return reduce(np.minimum, slopes), reduce(np.maximum, slopes)


def _turns_of_slope(operator: Operator, arguments: Sequence[Interval]) -> Sequence[Numeric] | None:
    """Where the slope in the first argument can have an extreme between its ends; None if not known."""
    if isinstance(operator, Exp | Log | Logistic | Abs | Power | Logit):
        return [0.5 if isinstance(operator, Logit) else 0.0]
    if isinstance(operator, Copies) and np.all(arguments[1].low.value == arguments[1].high.value):
        return [(operator.need - 1) / np.maximum(arguments[1].low.value - 1, 1.0)]
    return None
