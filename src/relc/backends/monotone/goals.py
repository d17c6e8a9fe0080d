"""The objective and the requirements as functions to keep small, and the scales they are searched on."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from relc.compiler.passes.monotonicity import directions, directions_by_slopes
from relc.ir.build import is_probability
from relc.ir.expressions import Expression
from relc.ir.model import Model
from relc.ir.numbers import Number
from relc.ir.program import Program
from relc.ir.source import Span
from relc.runtime.run import Run, Unsuitable

# The logarithm of a probability of 0.
LOG_OF_NOTHING = -700.0


@dataclass(frozen=True, eq=False)
class Goal:
    """sign * expression <= end. A proof must cover designs up to `limit`. Goal 0 is the objective."""

    name: str
    span: Span | None
    expression: Expression
    sign: float = 1.0
    end: float = math.inf
    limit: float = math.inf


def list_goals(model: Model) -> list[Goal]:
    goals = [Goal("the objective", model.objective.span if model.objective else None, model.minimand)]
    for row in model.rows:
        name, span = f'the requirement "{row.requirement.label}"', row.requirement.span
        for sign, end in ((1.0, row.high), (-1.0, -row.low)):
            if end < math.inf:
                goals.append(Goal(name, span, row.expression, sign, end, end + row.slack))
    return goals


def shown_directions(model: Model, goals: Sequence[Goal]) -> list[dict[int, float]]:
    """For each goal, by the place of each decision in it: 1 if the goal never falls with that, else -1.

    Raises Unsuitable at the first goal that is not shown to move one way only with a decision.
    """
    program = model.program([goal.expression for goal in goals])
    intervals, places = program.intervals(model.low, model.high), dict(program.used)
    shown = []
    for goal in goals:
        found = {each: up for each, up in directions(goal.expression, intervals).items() if each in places}
        used, rising = [places[variable] for variable in found], np.array(list(found.values()))
        if not rising.all():
            own = Program([goal.expression], list(found))
            rising = np.where(
                rising == 0, directions_by_slopes(own, model.low[used], model.high[used]), rising
            )
        if not rising.all():
            decision = model.decisions[min(place for place, up in zip(used, rising) if not up)]
            reason = f"{goal.name} may both rise and fall with `{decision.name}`"
            raise Unsuitable(reason, goal.span or decision.span)
        shown.append(dict(zip(used, goal.sign * rising)))
    return shown


@dataclass(frozen=True)
class Scale:
    """A rising function of a goal, its level, in which a search works.

    With u = (goal - offset) / weight, the level is u, u - 1 ("rest"), log u, or -log(1 - u) ("series").
    """

    kind: Literal["plain", "rest", "log", "series"] = "plain"
    weight: float = 1.0
    offset: float = 0.0
    # Levels above this are not told apart: a search stops there, and proves no more.
    ceiling: float = math.inf

    def level(self, goal: Number) -> float:
        if (self.weight, self.offset) != (1.0, 0.0):
            goal = Number((goal.value - self.offset) / self.weight)
        if self.kind in ("plain", "rest"):
            return float(goal.value if self.kind == "plain" else -goal.rest)
        if self.kind == "log":
            return float(goal.log()) if goal.value > 0 else -math.inf
        return -float(goal.flipped().log()) if goal.rest > 0 else math.inf

    def goal(self, level: float) -> Number:
        if self.kind == "plain" or level == math.inf:
            share = Number(level)
        elif self.kind == "rest":
            share = Number(1 + level, -level)
        else:
            log = min(level if self.kind == "log" else -level, 0.0)
            share = Number(math.exp(log), -math.expm1(log)) if log > LOG_OF_NOTHING else Number(0.0, 1.0)
            share = share if self.kind == "log" else share.flipped()
        if (self.weight, self.offset) == (1.0, 0.0):
            return share
        return Number(self.offset + self.weight * share.value)

    def cutoff(self, run: Run) -> float:
        """The level from which a region needs no search."""
        if run.best is None:
            return self.ceiling
        best = Number(run.cutoff)
        if is_probability(run.model.minimand) and run.cutoff > 0.5:
            best = Number(run.cutoff, run.best.minimand.rest + run.margin)
        level = min(self.level(best), self.ceiling)
        return min(level, -LOG_OF_NOTHING) if self.kind == "series" else level

    def prove(self, run: Run, level: float) -> None:
        bound = self.goal(level if level == math.inf else min(level, self.ceiling))
        run.prove(bound.value, bound.exact_rest)
