"""Branch, reduce and bound on boxes of decisions, thousands at a time. Goals need only be monotone."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from relc.backends.monotone.goals import Goal, Scale
from relc.backends.monotone.minorants import affine_minorant
from relc.backends.monotone.progress import Progress
from relc.backends.monotone.relaxation import Mixture, Ragged, relax
from relc.ir.build import complement, is_probability
from relc.ir.model import Model
from relc.ir.numbers import Array, Indices
from relc.ir.operators.probability import Works
from relc.ir.operators.univariate import Power
from relc.ir.structures import Diagram
from relc.runtime.run import Run

# Work is counted in values computed. This much takes a second or two.
BOX_PATIENCE = 4e8
ROUND_WORK = 1e7
BISECTIONS = 3
# Beyond this many stored numbers, the search goes depth first.
MOST_STORED = 2e7
NARROWEST = 1e-14


@dataclass(frozen=True, eq=False)
class Boxes:
    """Decisions by boxes, with a bound on the objective in each."""

    low: Array
    high: Array
    bounds: Array

    def __getitem__(self, chosen: NDArray[np.bool_] | Indices) -> Boxes:
        return Boxes(self.low[:, chosen], self.high[:, chosen], self.bounds[chosen])

    def __len__(self) -> int:
        return len(self.bounds)

    def __add__(self, other: Boxes) -> Boxes:
        low, high = np.hstack([self.low, other.low]), np.hstack([self.high, other.high])
        return Boxes(low, high, np.concatenate([self.bounds, other.bounds]))


class MonotoneFunction:
    """A goal over boxes: it is least at the corner that its directions point away from."""

    def __init__(self, model: Model, goal: Goal, directions: Mapping[int, float]) -> None:
        self.goal = goal
        self.program = model.program([goal.expression])
        self.used = np.array([position for _, position in self.program.used], dtype=np.int64)
        self.rising = np.array([[directions.get(place, 1.0) > 0] for place in range(len(model.decisions))])
        operators = [(step, step.operator) for step in self.program.steps]
        self._poles = [step for step, each in operators if isinstance(each, Power) and each.exponent < 0]
        self.size = sum(_evaluation_cost(each) + len(step.arguments) for step, each in operators)

    def at(self, points: Array) -> Array:
        """NaN, which excludes nothing, where the value says nothing about the points nearby."""
        values = self.program.values(points)
        result = self.goal.sign * np.broadcast_to(values[self.goal.expression].value, points.shape[1:])
        for pole in self._poles:
            result = np.where(np.isinf(values[pole].value), np.nan, result)
        return result

    def best_corner(self, boxes: Boxes) -> Array:
        return np.where(self.rising, boxes.low, boxes.high)

    def worst_corner(self, boxes: Boxes) -> Array:
        return np.where(self.rising, boxes.high, boxes.low)


def _evaluation_cost(operator: object) -> int:
    if not isinstance(operator, Works):
        return 2
    structure = operator.structure
    return 4 * (len(structure.tests) if isinstance(structure, Diagram) else 4 * len(structure.directions))


class BoxSearch:
    def __init__(self, run: Run, goals: Sequence[Goal], directions: Sequence[Mapping[int, float]]) -> None:
        model = self._model = run.model
        scale, objective = Scale(), goals[0]
        self._functions = [MonotoneFunction(model, *each) for each in zip(goals, directions)]
        self._root = Boxes(model.low[:, None].copy(), model.high[:, None].copy(), np.array([-math.inf]))
        first = self._functions[0]
        if is_probability(objective.expression) and first.at(first.best_corner(self._root))[0] > 0.5:
            # Near 1, only the complement has digits.
            negated = replace(objective, expression=complement(objective.expression), sign=-1.0)
            scale, self._functions[0] = Scale("rest"), MonotoneFunction(model, negated, directions[0])
        self._progress = Progress(run, goals, scale, BOX_PATIENCE)
        self._whole = model.whole[:, None]
        self._program = model.program([each.goal.expression for each in self._functions])
        self._box_work = sum(each.size * (12 + BISECTIONS * len(each.used)) for each in self._functions)
        self._rounds_without_tangents = 0

    def search(self) -> None:
        pool = self._root
        batch = int(np.clip(ROUND_WORK / self._box_work, 8, 4096))
        with self._progress:
            while len(pool):
                chosen = self._choose(pool, batch)
                boxes, pool = self._divide(self._examine(pool[chosen])), pool[~chosen]
                # A few boxes cost as much as a hundred, so they are divided further.
                for _ in range(6):
                    if len(boxes) + len(pool) < min(batch, 256) / 2:
                        boxes = self._divide(boxes)
                pool = self._promising(pool + boxes)
                work = self._box_work * max(chosen.sum(), batch / 4)
                self._progress.end_round(pool.bounds.min(initial=math.inf), work)

    def _choose(self, pool: Boxes, batch: int) -> NDArray[np.bool_]:
        """The boxes with the least bounds, and the newest, which lead down to designs."""
        chosen = np.zeros(len(pool), dtype=bool)
        batch = max(batch, min(len(pool) // 32, 8 * batch))
        newest = batch if pool.low.size > MOST_STORED or self._progress.run.best is None else batch // 4
        chosen[-newest:] = True
        if len(pool) > batch:
            chosen[np.argpartition(pool.bounds, batch - newest)[: batch - newest]] = True
        return chosen | (len(pool) <= batch)

    def _promising(self, boxes: Boxes) -> Boxes:
        hopeless = boxes.bounds >= self._progress.cutoff
        self._progress.drop(boxes.bounds[hopeless])
        return boxes[~hopeless]

    def _examine(self, boxes: Boxes) -> Boxes:
        for function in reversed(self._functions):
            if len(boxes):
                boxes = self._reduce(boxes, function)
        if not len(boxes):
            return boxes
        objective = self._functions[0]
        corners = [objective.best_corner(boxes), objective.worst_corner(boxes)]
        self._progress.designs.offer(np.hstack([*corners, self._rounded((boxes.low + boxes.high) / 2)]))
        return self._bound(boxes)

    def _rounded(self, points: Array) -> Array:
        return np.where(self._whole, np.rint(points), points)

    def _reduce(self, boxes: Boxes, function: MonotoneFunction) -> Boxes:
        """Discard boxes that fail at their best corner, and shorten each edge from it by bisection."""
        is_objective = function is self._functions[0]
        limit = self._progress.cutoff if is_objective else function.goal.limit
        least = function.at(function.best_corner(boxes))
        if is_objective:
            boxes = self._promising(Boxes(boxes.low, boxes.high, np.fmax(boxes.bounds, least)))
        else:
            boxes = boxes[~(least > limit)]
        used = function.used
        if limit == math.inf or not len(boxes) or not len(used):
            return boxes
        corner, whole = function.best_corner(boxes), self._whole[used]
        onwards = np.where(function.rising[used], 1.0, -1.0)
        # Along each edge, in its direction: `near` is not excluded, and all beyond `far` is.
        near, far = onwards * corner[used], onwards * function.worst_corner(boxes)[used]
        trials = np.repeat(corner[:, None, :], len(used), axis=1)
        for _ in range(BISECTIONS):
            middle = np.where(whole, np.ceil((near + far) / 2), (near + far) / 2)
            trials[used, range(len(used))] = onwards * middle
            values = function.at(trials)
            excluded = (values > limit) & (middle > near)
            if is_objective:
                self._progress.drop(values[excluded])
            near, far = np.where(excluded, near, middle), np.where(excluded, middle - whole, far)
        boxes.high[used] = np.where(onwards > 0, far, boxes.high[used])
        boxes.low[used] = np.where(onwards > 0, boxes.low[used], -far)
        return boxes

    def _bound(self, boxes: Boxes) -> Boxes:
        """Intervals settle what corners leave undefined; then comes the second-order bound, while it pays."""
        intervals = self._program.intervals(boxes.low, boxes.high)
        floors, ceilings = np.empty((2, len(self._functions), len(boxes)))
        for index, function in enumerate(self._functions):
            ends = [function.goal.sign * end.value for end in intervals[function.goal.expression]]
            floors[index], ceilings[index] = ends if function.goal.sign > 0 else ends[::-1]
        undefined = np.isnan(floors) & np.isnan(ceilings)
        floors = np.fmax(floors, -np.inf)
        limits = np.array([[0.0], *([each.goal.limit] for each in self._functions[1:])])
        possible = ~(undefined | (floors == np.inf)).any(axis=0) & (floors <= limits)[1:].all(axis=0)
        boxes = Boxes(boxes.low, boxes.high, np.where(possible, np.fmax(boxes.bounds, floors[0]), np.inf))
        hopeful = (boxes.bounds < self._progress.cutoff) & np.isfinite(floors).all(axis=0)
        hopeful &= (boxes.low < boxes.high).any(axis=0)
        self._rounds_without_tangents -= 1
        if self._rounds_without_tangents < 0 and hopeful.any():
            before = boxes[hopeful]
            after = self._bound_by_tangents(before, floors[:, hopeful], limits)
            if len(before) > 64 and (after.bounds > before.bounds).mean() < 0.1:
                self._rounds_without_tangents = 4
            boxes = boxes[~hopeful] + after
        return self._promising(boxes)

    def _bound_by_tangents(self, boxes: Boxes, floors: Array, limits: Array) -> Boxes:
        """Each goal has an affine minorant, so each box is a linear programme with two options to an edge."""
        centres, halves = (boxes.low + boxes.high) / 2, (boxes.high - boxes.low) / 2
        intervals, values = self._program.intervals(boxes.low, boxes.high), self._program.values(centres)
        minorants = [
            affine_minorant(
                each.program, each.goal.expression, each.goal.sign, floor, halves, intervals, values
            )
            for each, floor in zip(self._functions, floors)
        ]
        rises = np.array([each.rises.T for each in minorants])
        limits = limits - np.array([each.centre for each in minorants])
        mixture = Mixture(
            Ragged(np.full(rises.shape[1:], 2)),
            np.stack([-rises, rises], axis=-1).reshape(len(rises), -1),
            limits,
        )
        cutoff = self._progress.cutoff
        ceilings = np.abs(rises[0]).sum(axis=1) - limits[0]
        relaxed = relax(mixture, cutoff, ceilings)
        bounds = relaxed.bounds
        at_high = relaxed.shares[1::2].reshape(len(boxes), -1).T
        order = np.argsort(bounds)[: np.count_nonzero(bounds < cutoff)]
        self._progress.designs.offer_near(self._rounded(boxes.low + 2 * halves * at_high)[:, order])
        # The bound rises evenly along an edge, by the penalty of its dearer end.
        from_low, from_high = (relaxed.penalties[end::2].reshape(len(boxes), -1).T for end in (1, 0))
        room = np.maximum(cutoff - bounds, 0.0)
        high = np.where(from_low > room, boxes.low + 2 * halves * room / from_low, boxes.high)
        low = np.where(from_high > room, boxes.high - 2 * halves * room / from_high, boxes.low)
        low, high = np.where(self._whole, np.ceil(low), low), np.where(self._whole, np.floor(high), high)
        if (((low > boxes.low) | (high < boxes.high)) & (room > 0)).any():
            self._progress.drop(cutoff)
        return Boxes(low, high, np.fmax(boxes.bounds, bounds))

    def _divide(self, boxes: Boxes) -> Boxes:
        """Halve each box across its longest edge, relative to the decision's range. The best come last."""
        boxes = boxes[np.argsort(-boxes.bounds)]
        widths = boxes.high - boxes.low
        ranges = np.maximum(self._model.high - self._model.low, 1e-300)[:, None]
        divisible = widths > NARROWEST * np.maximum(np.abs(boxes.high), NARROWEST * ranges)
        lengths = np.where(self._whole, 4.0, 1.0) * divisible * widths / ranges
        finished = ~divisible.any(axis=0)
        self._progress.settle(boxes.low[:, finished], boxes.bounds[finished])
        boxes, lengths = boxes[~finished], lengths[:, ~finished]
        across = np.arange(len(lengths))[:, None] == lengths.argmax(axis=0)
        middle = (boxes.low + boxes.high) / 2
        middle = np.where(self._whole, np.floor(middle), middle)
        low = np.stack([boxes.low, np.where(across, middle + self._whole, boxes.low)], axis=-1)
        high = np.stack([np.where(across, middle, boxes.high), boxes.high], axis=-1)
        return Boxes(low.reshape(len(low), -1), high.reshape(len(low), -1), np.repeat(boxes.bounds, 2))
