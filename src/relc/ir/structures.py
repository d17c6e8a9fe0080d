"""Boolean structures over independent inputs, in forms that give exact probabilities.

Inputs come as one Number whose first axis runs over the inputs; further axes are a batch of designs.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from relc.ir.numbers import Array, Indices, Interval, Number, Numeric

# How many values of nodes a diagram works on at once, if its batch can be split.
MOST_NODE_VALUES = 1 << 22


def _rows(inputs: Number) -> tuple[list[Numeric], list[Numeric]]:
    """Each input's probability and complement; for one design as plain floats, which are quickest."""
    works, fails = inputs.value, inputs.rest
    return (works.tolist(), fails.tolist()) if works.ndim == 1 else (list(works), list(fails))


class Structure:
    # For each input: 1 if its working never hurts, -1 if it never helps, else 0.
    directions: tuple[int, ...]

    def probability(self, inputs: Number) -> Number:
        """The probability that the structure works, with its complement."""
        raise NotImplementedError

    def gradient(self, inputs: Number) -> Array:
        """The derivative of that probability by each input's: the Birnbaum importance."""
        raise NotImplementedError

    def interval(self, low: Number, high: Number) -> Interval:
        """Bounds on the probability. Needed only where some direction is 0."""
        raise NotImplementedError


@dataclass(frozen=True)
class Topology:
    """An undirected graph with perfect nodes, numbered from 0, in which input i is link i."""

    links: tuple[tuple[int, int], ...]
    terminals: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Diagram(Structure):
    """An ordered binary decision diagram, flattened.

    Node 0 is "fails" and node 1 "works"; their entries in the arrays mean nothing. The others follow
    from the bottom up, those that test the same input side by side, and the last is the root.
    """

    tests: Indices
    if_works: Indices
    if_fails: Indices
    directions: tuple[int, ...]
    # The graph whose connectivity this is, where it has that plain form.
    topology: Topology | None = None

    @cached_property
    def levels(self) -> list[tuple[int, slice]]:
        """Each tested input with its nodes, from the bottom up."""
        starts = [2, *(np.flatnonzero(np.diff(self.tests[2:])) + 3).tolist(), len(self.tests)]
        return [(int(self.tests[start]), slice(start, end)) for start, end in zip(starts, starts[1:])]

    def heights(self) -> Indices:
        """Each node's level, counted from 1 at the bottom; 0 for the two terminal nodes."""
        sizes = [2, *(nodes.stop - nodes.start for _, nodes in self.levels)]
        return np.repeat(np.arange(len(sizes)), sizes)

    @cached_property
    def _nodes(self) -> list[tuple[int, int, int]]:
        return list(zip(*(column[2:].tolist() for column in (self.tests, self.if_works, self.if_fails))))

    def reach(self, terminal: int, inputs: Number) -> Array:
        """For every node, the probability of going on from it to the terminal node 0 or 1."""
        works, fails = inputs.value, inputs.rest
        chance = np.empty((len(self.tests), *works.shape[1:]))
        chance[terminal], chance[1 - terminal] = 1.0, 0.0
        for tested, nodes in self.levels:
            down = chance.take(self.if_fails[nodes], axis=0)
            down *= fails[tested]
            np.multiply(chance.take(self.if_works[nodes], axis=0), works[tested], out=chance[nodes])
            chance[nodes] += down
        return chance

    def visits(self, inputs: Number) -> Array:
        """For every node, the probability of passing through it."""
        works, fails = inputs.value, inputs.rest
        visits = np.zeros((len(self.tests), *works.shape[1:]))
        visits[-1] = 1.0
        width = works[0].size if works.ndim > 1 else 1
        for tested, nodes in reversed(self.levels):
            for children, chance in ((self.if_works, works), (self.if_fails, fails)):
                # Only over one axis is `at` as quick as an ordinary loop.
                places = children[nodes, None] * width + np.arange(width) if width > 1 else children[nodes]
                np.add.at(visits.ravel(), places.ravel(), (visits[nodes] * chance[tested]).ravel())
        return visits

    def probability(self, inputs: Number) -> Number:
        def both(part: Number) -> Sequence[Numeric]:
            if self._suits_rows(part):
                return [self._reach_rows(terminal, _rows(part))[-1] for terminal in (1, 0)]
            return [self.reach(terminal, part)[-1].copy() for terminal in (1, 0)]

        return Number(*self._in_slices(both, inputs))

    def gradient(self, inputs: Number) -> Array:
        return self._in_slices(self._gradient, inputs)

    def _in_slices(self, compute: Callable[[Number], Sequence[Numeric] | Array], inputs: Number) -> Array:
        """Takes a batch a few designs at a time, so that memory stays bounded."""
        step = max(1, MOST_NODE_VALUES // len(self.tests))
        if inputs.value.size <= step * len(inputs.value):
            return np.asarray(compute(inputs))
        works, fails = (side.reshape(len(side), -1) for side in (inputs.value, inputs.rest))
        slices = [slice(start, start + step) for start in range(0, works.shape[1], step)]
        joined = np.concatenate([compute(Number(works[:, s], fails[:, s])) for s in slices], axis=1)
        return joined.reshape(-1, *inputs.value.shape[1:])

    def _gradient(self, inputs: Number) -> Array:
        if self._suits_rows(inputs):
            return self._gradient_rows(inputs)
        # Differences are taken on the side where the probabilities are small.
        small = -self.reach(0, inputs)
        if np.any(small[-1] < -0.5):
            small = np.where(small[-1] < -0.5, self.reach(1, inputs), small)
        visits = self.visits(inputs)
        result = np.zeros(inputs.value.shape)
        for tested, nodes in self.levels:
            gains = small.take(self.if_works[nodes], axis=0) - small.take(self.if_fails[nodes], axis=0)
            result[tested] = np.einsum("i...,i...", visits[nodes], gains)
        return result

    def _suits_rows(self, inputs: Number) -> bool:
        """Node by node is quicker than level by level for one design on narrow levels, or a large batch."""
        if inputs.value.ndim == 1:
            return len(self.tests) < 30 * len(self.levels) < 100_000
        return bool(inputs.value[0].size >= 600)

    def _reach_rows(self, terminal: Numeric, rows: tuple[list[Numeric], list[Numeric]]) -> list[Numeric]:
        works, fails = rows
        chance = [1.0 - terminal, 1.0 * terminal]
        for tested, up, down in self._nodes:
            chance.append(works[tested] * chance[up] + fails[tested] * chance[down])
        return chance

    def _gradient_rows(self, inputs: Number) -> Array:
        works, fails = rows = _rows(inputs)
        small = self._reach_rows(0, rows)
        mostly_fails = small[-1] > 0.5
        if np.any(mostly_fails):
            small = self._reach_rows(mostly_fails, rows)
        visits: list[Numeric] = [*[0.0] * (len(small) - 1), 1.0]
        result = [0.0 * row for row in works]
        for tested, up, down in reversed(self._nodes):
            here = visits.pop()
            result[tested] += here * (small[down] - small[up])
            if up > 1:
                visits[up] += here * works[tested]
            if down > 1:
                visits[down] += here * fails[tested]
        slopes: Array = np.array(result) * np.where(mostly_fails, -1.0, 1.0)
        return slopes

    def interval(self, low: Number, high: Number) -> Interval:
        def extreme(terminal: int, pick: np.ufunc) -> Array:
            # Each node takes whichever end suits it, which can only widen the bounds.
            shape = np.broadcast_shapes(low.value.shape[1:], high.value.shape[1:])
            chance = np.empty((len(self.tests), *shape))
            chance[terminal], chance[1 - terminal] = 1.0, 0.0
            for tested, nodes in self.levels:
                up, down = chance[self.if_works[nodes]], chance[self.if_fails[nodes]]
                chance[nodes] = pick(
                    *(end.value[tested] * up + end.rest[tested] * down for end in (low, high))
                )
            root: Array = chance[-1].copy()
            return root

        return Interval(
            Number(extreme(1, np.minimum), extreme(0, np.maximum)),
            Number(extreme(1, np.maximum), extreme(0, np.minimum)),
        )


@dataclass(frozen=True, eq=False)
class SeriesParallelGraph(Structure):
    """All nodes of a series-parallel graph are connected (Barrera et al., 2022).

    With n links, parts 0..n-1 are the links and step k, (in_series, left, right), joins two earlier
    parts into part n + k. A part is whole (A), in exactly two pieces with one end in each (B), or lost.
    """

    steps: tuple[tuple[bool, int, int], ...]
    directions: tuple[int, ...]

    def _states(self, inputs: Number) -> tuple[list[Numeric], list[Numeric], list[Numeric]]:
        whole, split = _rows(inputs)
        lost = [0.0 * whole[0]] * len(whole)
        for in_series, left, right in self.steps:
            both_whole, both_split = whole[left] * whole[right], split[left] * split[right]
            one_split = whole[left] * split[right] + split[left] * whole[right]
            either_lost = lost[left] + (whole[left] + split[left]) * lost[right]
            whole.append(both_whole if in_series else both_whole + one_split)
            split.append(one_split if in_series else both_split)
            lost.append(either_lost + both_split if in_series else either_lost)
        return whole, split, lost

    def states(self, inputs: Number) -> tuple[Array, Array, Array]:
        """A, B and 1 - A - B for every part."""
        whole, split, lost = self._states(inputs)
        return np.array(whole), np.array(split), np.array(lost)

    def probability(self, inputs: Number) -> Number:
        whole, split, lost = self._states(inputs)
        return Number(np.array(whole[-1])[()], np.array(split[-1] + lost[-1])[()])

    def gradient(self, inputs: Number) -> Array:
        whole, split, _ = self._states(inputs)
        links = len(self.directions)
        # The result is (gain + floor) A + floor B in each part; this form needs no subtraction.
        gain, floor = [1.0 + 0.0 * whole[0]] * len(whole), [0.0] * len(whole)
        for part, (in_series, left, right) in reversed(list(enumerate(self.steps, links))):
            for one, other in ((left, right), (right, left)):
                if in_series:
                    gain[one] = gain[part] * whole[other] + floor[part] * split[other]
                    floor[one] = floor[part] * whole[other]
                else:
                    gain[one] = gain[part] * split[other]
                    floor[one] = (gain[part] + floor[part]) * whole[other] + floor[part] * split[other]
        return np.array(gain[:links])
