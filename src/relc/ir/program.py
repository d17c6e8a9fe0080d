"""Values, derivatives and intervals of expressions, for one design or a batch."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from relc.ir.expressions import Expression, walk
from relc.ir.numbers import Array, Interval, Number, Numeric


class Program:
    """The nodes under some roots as functions of some inputs, which may be any nodes.

    A point has a first axis that runs over the inputs; further axes are a batch. An entry may also be
    a Number. Nodes that depend on no input give floats, which broadcast.
    """

    def __init__(self, roots: Sequence[Expression], inputs: Sequence[Expression]) -> None:
        self.roots = tuple(roots)
        self.inputs = tuple(inputs)
        positions = {expression: position for position, expression in enumerate(inputs)}
        order = walk(roots, stop=positions.__contains__)
        self.used = [(current, positions[current]) for current in order if current in positions]
        self.steps = [current for current in order if current not in positions]

    def values(self, point: Array | Sequence[Numeric]) -> dict[Expression, Number]:
        values = {}
        for current, position in self.used:
            given = point[position]
            values[current] = given if isinstance(given, Number) else Number(given)
        with np.errstate(all="ignore"):
            for current in self.steps:
                values[current] = current.operator.value([values[a] for a in current.arguments])
        return values

    def gradient(self, root: Expression, values: dict[Expression, Number]) -> Array:
        """The derivative of one root by every input, from one backward pass."""
        adjoints: dict[Expression, Numeric] = {root: 1.0}
        with np.errstate(all="ignore"):
            for current in reversed(self.steps):
                if current.arguments and current in adjoints:
                    adjoint = adjoints.pop(current)
                    slopes = current.operator.gradient(
                        [values[a] for a in current.arguments], values[current]
                    )
                    for argument, slope in zip(current.arguments, slopes):
                        adjoints[argument] = adjoints.get(argument, 0.0) + adjoint * slope
        result = np.zeros((len(self.inputs), *np.shape(values[root].value)))
        for current, position in self.used:
            result[position] = adjoints.get(current, 0.0)
        return result

    def intervals(self, low: Array, high: Array) -> dict[Expression, Interval]:
        intervals = {current: Interval.between(low[i], high[i]) for current, i in self.used}
        with np.errstate(all="ignore"):
            for current in self.steps:
                intervals[current] = current.operator.interval([intervals[a] for a in current.arguments])
        return intervals
