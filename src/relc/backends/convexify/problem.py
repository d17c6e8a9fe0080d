"""A model as problem (1.1): a gain and limited uses that all rise with every oriented decision."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from relc.compiler.passes.monotonicity import directions, directions_by_slopes
from relc.ir.build import scale
from relc.ir.expressions import Expression, walk
from relc.ir.model import Model
from relc.ir.numbers import Array
from relc.ir.operators.arithmetic import Select
from relc.ir.program import Program
from relc.ir.source import Span
from relc.runtime.run import Unsuitable

# The vertices of a polytope grow exponentially with its dimension.
MOST_CONVEXIFIED_DECISIONS = 12


@dataclass(frozen=True, eq=False)
class RisingProblem:
    """Points are shares: a first axis over the decisions, each running from its `start` to its `end`."""

    model: Model
    start: Array
    end: Array
    uses: tuple[Expression, ...]
    limits: Array
    loss_program: Program
    use_program: Program

    def design(self, shares: Array) -> Array:
        return np.asarray((self.start + shares.T * (self.end - self.start)).T)

    def loss(self, shares: Array) -> Array:
        """The minimand, which never rises with a share."""
        values = self.loss_program.values(self.design(shares))
        return np.broadcast_to(values[self.model.minimand].value, shares.shape[1:])

    def broken(self, shares: Array) -> Array:
        """For each use, how far it lies above its limit."""
        values = self.use_program.values(self.design(shares))
        excess = np.empty((len(self.uses), *shares.shape[1:]))
        for row, use in enumerate(self.uses):
            excess[row] = values[use].value - self.limits[row]
        return excess

    def use_gradient(self, row: int, shares: Array) -> Array:
        values = self.use_program.values(self.design(shares))
        return self.use_program.gradient(self.uses[row], values) * (self.end - self.start)


def rising_problem(model: Model) -> RisingProblem:
    if model.sampled:
        raise Unsuitable("the model has random variables")
    if len(model.decisions) > MOST_CONVEXIFIED_DECISIONS:
        count = len(model.decisions)
        raise Unsuitable(
            f"it lists vertices, for {MOST_CONVEXIFIED_DECISIONS} decisions at most, and here are {count}"
        )
    uses, limits, names = [], [], []
    for row in model.rows:
        if row.low == row.high:
            raise Unsuitable(
                f'the requirement "{row.requirement.label}" is an equality', row.requirement.span
            )
        sign = 1.0 if np.isfinite(row.high) else -1.0
        uses.append(scale(sign, row.expression))
        limits.append((row.high if sign > 0 else -row.low) + row.slack)
        names.append((f'the requirement "{row.requirement.label}"', row.requirement.span))
    if any(isinstance(each.operator, Select) for each in walk([model.minimand, *uses])):
        raise Unsuitable("a choice among options has no values in between to relax it to")
    gain = scale(-1.0, model.minimand)
    goal = ("the objective", model.objective.span if model.objective else None)
    rising = _orientations(model, [gain, *uses], [goal, *names])
    start, end = np.where(rising, model.low, model.high), np.where(rising, model.high, model.low)
    return RisingProblem(
        model, start, end, tuple(uses), np.array(limits), model.program([model.minimand]), model.program(uses)
    )


def _orientations(
    model: Model, functions: Sequence[Expression], names: Sequence[tuple[str, Span | None]]
) -> list[bool]:
    intervals = model.program(functions).intervals(model.low, model.high)
    settled: dict[str, tuple[int, str]] = {}
    for function, (name, span) in zip(functions, names):
        if not all(np.isfinite(end.value) for end in intervals[function]):
            raise Unsuitable(f"{name} is not finite for all values of the decisions", span)
        found = directions(function, intervals)
        if any(found.get(variable) == 0 for variable in model.variables):
            by_slopes = directions_by_slopes(model.program([function]), model.low, model.high)
            found |= {x: int(slope) for x, slope in zip(model.variables, by_slopes) if found.get(x) == 0}
        for decision in model.decisions:
            direction = found.get(decision.variable)
            if direction == 0:
                raise Unsuitable(f"{name} is not known to be monotone in `{decision.name}`", span)
            if direction is not None:
                first, other = settled.setdefault(decision.name, (direction, name))
                if first != direction:
                    raise Unsuitable(
                        f"{name} and {other} do not move with `{decision.name}` as a gain and its costs do",
                        span,
                    )
    return [settled.get(decision.name, (1, ""))[0] > 0 for decision in model.decisions]
