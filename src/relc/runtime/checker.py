"""Re-evaluates a design from the IR. No method's lowering takes part in this."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from relc.ir.build import affine, constant_value, is_probability, subtract
from relc.ir.expressions import Expression
from relc.ir.model import RELATIVE_TOLERANCE, Model, Requirement
from relc.ir.numbers import Array, Number, decimal_rest, difference


@dataclass(frozen=True)
class Checked:
    """A design with the value of every node under the objective and the requirements."""

    point: Array
    values: dict[Expression, Number]
    met: tuple[bool, ...]
    minimand: Number
    feasible: bool


def size_of_terms(weights: dict[Expression, float], offset: float, values: dict[Expression, Number]) -> float:
    return max([abs(offset), *(abs(weight * float(values[term].value)) for term, weight in weights.items())])


class Checker:
    def __init__(self, model: Model) -> None:
        self.model = model
        sides = [side for each in model.requirements for side in (each.left, each.right)]
        self._terms = {
            index: affine(subtract(each.left, each.right))
            for index, each in enumerate(model.requirements)
            if not constant_value(each.right) and not is_probability(each.left)
        }
        goal = [model.objective.expression] if model.objective else []
        terms = [term for weights, _ in self._terms.values() for term in weights]
        self._program = model.program([model.minimand, *goal, *sides, *terms])

    def check(self, point: Array) -> Checked:
        """The verdict on the design nearest to `point` that lies in bounds and is whole where it must be."""
        model = self.model
        point = np.clip(np.where(model.whole, np.rint(point), point), model.low, model.high) + 0.0
        values = self._program.values(point)
        met = tuple(self._holds(index, each, values) for index, each in enumerate(model.requirements))
        minimand = values[model.minimand]
        defined = math.isfinite(minimand.value) and bool(np.isfinite(point).all())
        return Checked(point, values, met, minimand, defined and all(met))

    def _holds(self, index: int, requirement: Requirement, values: dict[Expression, Number]) -> bool:
        left, right = values[requirement.left], values[requirement.right]
        if not (math.isfinite(left.value) and math.isfinite(right.value)):
            return False
        if index in self._terms:
            size = size_of_terms(*self._terms[index], values)
        elif is_probability(requirement.left):
            if right.exact_rest is None:
                right = Number(right.value, decimal_rest(right.value))
            size = min(abs(right.value), abs(right.rest))
        else:
            size = abs(right.value)
        excess = float(difference(left, right))
        if requirement.relation == "==":
            excess = abs(excess)
        elif requirement.relation == ">=":
            excess = -excess
        return bool(excess <= RELATIVE_TOLERANCE * size)
