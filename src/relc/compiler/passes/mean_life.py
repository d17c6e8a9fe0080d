"""Mean life: the integral of a survival function over all time, for each design of a batch.

With t = median * exp(sinh(u)), a short range of u covers every time that matters, whatever the scale. That
range is cut into Clenshaw-Curtis panels, which are halved until their last Chebyshev coefficients vanish.
A panel's ends are among its points, so no drop of a falling function can hide between panels.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from relc.compiler.passes.monotonicity import directions
from relc.ir.build import apply, constant_value
from relc.ir.expressions import Expression, Operator, node, walk
from relc.ir.numbers import Array, Indices, Interval, Number, Numeric
from relc.ir.operators.arithmetic import Variable
from relc.ir.operators.probability import structures_of
from relc.ir.program import Program
from relc.ir.structures import Diagram

PANEL_DEGREE = 24
PANEL_EDGES = (-4.0, -1.5, 0.0, 1.2, 2.6, 6.0)
PANEL_TOLERANCE = 1e-10
PANEL_HALVINGS = 44
# The median is sought between exp(-this) and exp(this).
LOG_TIME_RANGE = 230.0
# Numbers held at once while a survival function is evaluated.
SURVIVAL_CELLS = 1_000_000

# From the positions of some designs, and a row of times for each, to a row of probabilities for each.
Survival = Callable[[Indices, Array], Array]


class TimePanels(NamedTuple):
    """Rows of quadrature points, each for the design at `owners`."""

    owners: Indices
    times: Array
    weights: Array
    areas: Array


def elapsed_time() -> Expression:
    """The time in a survival function. No decision can have this name."""
    return node(Variable("elapsed time"))


def mean_life(survival: Expression) -> Expression:
    """The integral over `elapsed_time()` of a probability that falls with it to 0."""
    timed = {elapsed_time()}
    inputs: dict[Expression, None] = {}
    for current in walk([survival]):
        if not timed.isdisjoint(current.arguments):
            timed.add(current)
            inputs.update(
                {a: None for a in current.arguments if a not in timed and constant_value(a) is None}
            )
    if survival not in timed and constant_value(survival) is None:
        inputs[survival] = None
    return apply(MeanLife(survival, tuple(inputs)), *inputs)


@dataclass(frozen=True)
class MeanLife(Operator):
    """The integral of `survival` over time, where the nodes `inputs` in it take the arguments' values."""

    survival: Expression
    inputs: tuple[Expression, ...]
    work = 2000

    @cached_property
    def _program(self) -> Program:
        return Program([self.survival], [*self.inputs, elapsed_time()])

    @cached_property
    def _rows_at_once(self) -> int:
        structures = structures_of(self._program.steps)
        size = len(self._program.steps) + sum(len(s.tests) for s in structures if isinstance(s, Diagram))
        return max(1, SURVIVAL_CELLS // ((size + 1) * (PANEL_DEGREE + 1)))

    def value(self, arguments: Sequence[Number]) -> Number:
        designs, shape = design_columns(arguments)
        return Number(integrate_survival(self.survival_of(designs), designs.shape[1]).reshape(shape)[()])

    def gradient(self, arguments: Sequence[Number], result: Number) -> Sequence[Numeric]:
        designs, shape = design_columns(arguments)
        total = np.zeros(designs.shape[::-1])
        for panels in time_panels(self.survival_of(designs), designs.shape[1]):
            for rows in self._slices(len(panels.owners)):
                owners = panels.owners[rows]
                values = self._program.values([*designs[:, owners, None], panels.times[rows]])
                slopes = self._program.gradient(self.survival, values)[:-1]
                if slopes.ndim == 3:
                    # Far out in a tail a slope may come as 0 times infinity.
                    slopes = np.nan_to_num(slopes, nan=0.0, posinf=0.0, neginf=0.0)
                    np.add.at(total, owners, (slopes * panels.weights[rows]).sum(axis=2).T)
        return [column.reshape(shape)[()] for column in total.T]

    def directions(self, arguments: Sequence[Interval]) -> Sequence[int]:
        low = np.array([*(np.min(a.low.value, initial=np.inf) for a in arguments), np.exp(-LOG_TIME_RANGE)])
        high = np.array([*(np.max(a.high.value, initial=-np.inf) for a in arguments), np.exp(LOG_TIME_RANGE)])
        with np.errstate(all="ignore"):
            found = directions(self.survival, self._program.intervals(low, high))
        return [found.get(each, 1) for each in self.inputs]

    def interval(self, arguments: Sequence[Interval]) -> Interval:
        """The values at two corners, or else the integrals of bounds that hold at each time."""
        if all(self.directions(arguments)):
            corners = super().interval(arguments)
            if not any(np.isnan(end.value).any() for end in corners):
                return corners
        ends, shape = design_columns([end for argument in arguments for end in argument])

        def bound(side: int, unknown: float) -> Number:
            def survival(owners: Indices, times: Array) -> Array:
                boxes = np.broadcast_to(ends[:, owners, None], (len(ends), *times.shape))
                low, high = (np.concatenate([boxes[start::2], times[None]]) for start in (0, 1))
                found = self._program.intervals(low, high)[self.survival][side].value
                return np.asarray(np.clip(np.nan_to_num(found, nan=unknown), 0.0, 1.0))

            return Number(integrate_survival(self._sliced(survival), ends.shape[1]).reshape(shape)[()])

        return Interval(bound(0, 0.0), bound(1, 1.0))

    def survival_of(self, designs: Array) -> Survival:
        return self._sliced(
            lambda owners, times: (
                self._program.values([*designs[:, owners, None], times])[self.survival].value
            )
        )

    def _slices(self, count: int) -> list[slice]:
        return [slice(start, start + self._rows_at_once) for start in range(0, count, self._rows_at_once)]

    def _sliced(self, survival: Survival) -> Survival:
        def in_slices(owners: Indices, times: Array) -> Array:
            result = np.empty(times.shape)
            for rows in self._slices(len(owners)):
                result[rows] = survival(owners[rows], times[rows])
            return result

        return in_slices


def design_columns(numbers: Sequence[Number]) -> tuple[Array, tuple[int, ...]]:
    """A row for each number and a column for each design, and the batch's shape."""
    shape = np.broadcast_shapes(*(np.shape(number.value) for number in numbers))
    rows = [np.broadcast_to(number.value, shape).ravel() for number in numbers]
    return np.array(rows, dtype=float).reshape(len(rows), int(np.prod(shape))), shape


def integrate_survival(survival: Survival, count: int) -> Array:
    total = np.zeros(count)
    for panels in time_panels(survival, count):
        np.add.at(total, panels.owners, panels.areas)
    last = survival(np.arange(count), np.full((count, 1), np.exp(LOG_TIME_RANGE)))[:, 0]
    return np.where(last > 0, np.inf, total)


@cache
def chebyshev_rule() -> tuple[Array, Array, Array]:
    """Points in 0..1, their weights, and the columns that give the last Chebyshev coefficients."""
    orders = np.arange(PANEL_DEGREE + 1)
    angles = np.pi * orders / PANEL_DEGREE
    to_coefficients = np.linalg.inv(np.cos(np.outer(angles, orders)))
    means = np.array([0.0 if order % 2 else 1 / (1 - order**2) for order in orders])
    return (1 + np.cos(angles)) / 2, means @ to_coefficients, to_coefficients[-3:].T


def log_median_life(survival: Survival, count: int) -> Array:
    """Roughly where each design's survival has fallen to half of what it starts at."""
    everyone = np.arange(count)
    start, width = np.full(count, -LOG_TIME_RANGE), 2 * LOG_TIME_RANGE
    half = survival(everyone, np.exp(start)[:, None]) / 2
    while width > 1:
        width /= 5
        later = survival(everyone, np.exp(start[:, None] + width * np.arange(1, 5)))
        start += width * (later > half).sum(axis=1)
    return np.asarray(start + width / 2)


def time_panels(survival: Survival, count: int) -> Iterator[TimePanels]:
    """Panels that between them cover all time once for each design, a round of halving at a time."""
    points, weights, last_coefficients = chebyshev_rule()
    centres = log_median_life(survival, count)
    owners = np.repeat(np.arange(count), len(PANEL_EDGES) - 1)
    starts, widths = np.tile(PANEL_EDGES[:-1], count), np.tile(np.diff(PANEL_EDGES), count)
    settled = np.zeros(count)
    for remaining in reversed(range(PANEL_HALVINGS)):
        places = starts[:, None] + widths[:, None] * points
        times = np.exp(centres[owners, None] + np.sinh(places))
        stretch = times * np.cosh(places) * widths[:, None]
        heights = survival(owners, times) * stretch
        areas = heights @ weights
        totals = settled + np.bincount(owners, areas, count)
        errors = np.abs(heights @ last_coefficients).max(axis=1)
        rough = (errors > PANEL_TOLERANCE * totals[owners] + np.finfo(float).tiny) & (remaining > 0)
        done = ~rough
        settled += np.bincount(owners[done], areas[done], count)
        yield TimePanels(owners[done], times[done], stretch[done] * weights, areas[done])
        if not rough.any():
            return
        halves = widths[rough] / 2
        owners, widths = np.tile(owners[rough], 2), np.tile(halves, 2)
        starts = np.concatenate([starts[rough], starts[rough] + halves])
