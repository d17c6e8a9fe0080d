"""Boolean structures over independent inputs, in forms that give exact probabilities.

Inputs come as one Number whose first axis runs over the inputs; further axes are a batch of designs.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from relc.ir.numbers import Array, Indices, Interval, Number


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

    def reach(self, terminal: int, inputs: Number) -> Array:
        """For every node, the probability of going on from it to the terminal node 0 or 1."""
        works, fails = inputs.value, inputs.rest
        chance = np.empty((len(self.tests), *works.shape[1:]))
        chance[terminal], chance[1 - terminal] = 1.0, 0.0
        for tested, nodes in self.levels:
            chance[nodes] = works[tested] * chance[self.if_works[nodes]]
            chance[nodes] += fails[tested] * chance[self.if_fails[nodes]]
        return chance

    def probability(self, inputs: Number) -> Number:
        return Number(self.reach(1, inputs)[-1].copy(), self.reach(0, inputs)[-1].copy())

    def gradient(self, inputs: Number) -> Array:
        works, fails = inputs.value, inputs.rest
        failing, working = self.reach(0, inputs), self.reach(1, inputs)
        # Differences are taken on the side where the probabilities are small.
        small = np.where(failing[-1] < 0.5, -failing, working)
        visits = np.zeros_like(small)
        visits[-1] = 1.0
        result = np.zeros(works.shape)
        for tested, nodes in reversed(self.levels):
            up, down = self.if_works[nodes], self.if_fails[nodes]
            result[tested] = (visits[nodes] * (small[up] - small[down])).sum(axis=0)
            np.add.at(visits, up, visits[nodes] * works[tested])
            np.add.at(visits, down, visits[nodes] * fails[tested])
        return result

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

    def states(self, inputs: Number) -> tuple[Array, Array, Array]:
        """A, B and 1 - A - B for every part."""
        links = len(self.directions)
        whole, split, lost = np.zeros((3, links + len(self.steps), *inputs.value.shape[1:]))
        whole[:links], split[:links] = inputs.value, inputs.rest
        for part, (in_series, left, right) in enumerate(self.steps, links):
            both_whole, both_split = whole[left] * whole[right], split[left] * split[right]
            one_split = whole[left] * split[right] + split[left] * whole[right]
            either_lost = lost[left] + (whole[left] + split[left]) * lost[right]
            if in_series:
                whole[part], split[part], lost[part] = both_whole, one_split, either_lost + both_split
            else:
                whole[part], split[part], lost[part] = both_whole + one_split, both_split, either_lost
        return whole, split, lost

    def probability(self, inputs: Number) -> Number:
        whole, split, lost = self.states(inputs)
        return Number(whole[-1].copy(), split[-1] + lost[-1])

    def gradient(self, inputs: Number) -> Array:
        whole, split, _ = self.states(inputs)
        links = len(self.directions)
        # The result is (gain + floor) A + floor B in each part; this form needs no subtraction.
        gain, floor = np.zeros((2, *whole.shape))
        gain[-1] = 1.0
        for part, (in_series, left, right) in reversed(list(enumerate(self.steps, links))):
            for one, other in ((left, right), (right, left)):
                if in_series:
                    gain[one] = gain[part] * whole[other] + floor[part] * split[other]
                    floor[one] = floor[part] * whole[other]
                else:
                    gain[one] = gain[part] * split[other]
                    floor[one] = (gain[part] + floor[part]) * whole[other] + floor[part] * split[other]
        result: Array = gain[:links]
        return result
