"""Families of sets of parts in a shared form, which are counted and ranked without being listed."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from heapq import heappop, heappush
from itertools import count
from typing import Any

NO_SETS, EMPTY_SET = 0, 1
# Stands for the logarithm of 0, so that impossible sets still have an order.
LOG_OF_ZERO = -1e5


class Families:
    """Family 0 has no sets, family 1 just the empty set, and the next ones a single part each.

    Any later one has the union of each set of `first` with each of `second`, and the sets of `others`.
    The first two have no part in common, and no set arises twice.
    """

    def __init__(self, probabilities: Sequence[float]) -> None:
        self.part_count = len(probabilities)
        self.joins = [(0, 0, 0)] * (2 + self.part_count)
        self.counts = [0, *[1] * (1 + self.part_count)]
        # The logarithm of the probability of each family's most probable set.
        self.best = [-math.inf, 0.0, *(math.log(p) if p > 0 else LOG_OF_ZERO for p in probabilities)]

    def join(self, first: int, second: int, others: int = NO_SETS) -> int:
        if NO_SETS in (first, second):
            return others
        self.joins.append((first, second, others))
        self.counts.append(self.counts[first] * self.counts[second] + self.counts[others])
        self.best.append(max(self.best[first] + self.best[second], self.best[others]))
        return len(self.joins) - 1

    def union(self, families: Sequence[int]) -> int:
        result = NO_SETS
        for family in sorted(families, key=self.best.__getitem__):
            result = self.join(family, EMPTY_SET, result)
        return result

    def most_probable(self, family: int) -> Iterator[list[int]]:
        """The sets as positions of parts, in order of falling probability.

        Each set follows the best choices; every choice passed over is queued with what it would lose.
        Families still to choose from, and parts chosen, are linked lists that queued entries share.
        """
        arrivals = count()
        queue: list[tuple[float, int, Any, Any]] = [(0.0, 0, (family, None), None)] if family else []
        while queue:
            loss, _, pending, chosen = heappop(queue)
            while pending:
                current, pending = pending
                if current >= 2 + self.part_count:
                    first, second, others = self.joins[current]
                    lead = self.best[first] + self.best[second] - self.best[others]
                    pending, passed = ((first, (second, pending)), (others, pending))[
                        :: 1 if lead >= 0 else -1
                    ]
                    if others:
                        heappush(queue, (loss + abs(lead), -next(arrivals), passed, chosen))
                elif current != EMPTY_SET:
                    chosen = (current - 2, chosen)
            parts = []
            while chosen:
                part, chosen = chosen
                parts.append(part)
            yield sorted(parts)
