"""An order of a graph's nodes and links that keeps few nodes half finished at a time.

A frontier diagram grows about threefold with each such node, so orders are scored by that.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from heapq import nsmallest
from math import inf
from typing import Any, NamedTuple

from relc.compiler.passes.decomposition.circuit import Graph

GROWTH = 3.0
# The number of partial orders kept at each step of the search is at most this, and fewer in a large graph.
WIDEST_BEAM = 400
MOST_PARTIAL_ORDERS = 60_000
MOST_CANDIDATES = 40


class _Partial(NamedTuple):
    """The first nodes of an order. Sets are bits; `trail` is the last node with the trail before it."""

    cost: float
    placed: int
    frontier: int
    adjacent: int
    trail: tuple[Any, ...]


@lru_cache(maxsize=16)
def narrow_node_order(graph: Graph) -> Sequence[int]:
    """By beam search, with more effort where a first order promises a large diagram."""
    neighbours = [0] * graph.node_count
    for link in graph.links:
        neighbours[link.tail] |= 1 << link.head
        neighbours[link.head] |= 1 << link.tail
    best = _beam_search(neighbours, 3)
    beam = int(min(best.cost / graph.node_count / 60, WIDEST_BEAM, MOST_PARTIAL_ORDERS / graph.node_count))
    if beam > 6:
        best = min(best, _beam_search(neighbours, beam), key=lambda partial: partial.cost)
    order, trail = [], best.trail
    while trail:
        vertex, trail = trail
        order.append(vertex)
    return order[::-1]


def input_order(graph: Graph, nodes: Sequence[int]) -> list[int]:
    """The inputs as the nodes come: each node itself if it can fail, then its links to earlier ones."""
    place = {vertex: position for position, vertex in enumerate(nodes)}
    keys = [sorted((place[link.tail], place[link.head]), reverse=True) for link in graph.links]
    keys += [[place[vertex], -1] for vertex in graph.failing_nodes]
    return sorted(range(len(keys)), key=keys.__getitem__)


def _members(bits: int, most: float = inf) -> list[int]:
    found: list[int] = []
    while bits and len(found) < most:
        found.append(bits.bit_length() - 1)
        bits ^= 1 << found[-1]
    return found


def _outermost(neighbours: Sequence[int], start: int) -> list[int]:
    """The nodes that are furthest from a given one."""
    layer = seen = 1 << start
    while True:
        following = 0
        for vertex in _members(layer):
            following |= neighbours[vertex]
        if not following & ~seen:
            return _members(layer)
        layer, seen = following & ~seen, seen | following


def _beam_search(neighbours: Sequence[int], beam: int) -> _Partial:
    everything = (1 << len(neighbours)) - 1
    far = _outermost(neighbours, 0)
    starts = far + _outermost(neighbours, far[0]) + (_members(everything) if beam > 6 else [])
    partials = [_Partial(0.0, 0, 0, sum(1 << vertex for vertex in set(starts)), ())]
    for _ in neighbours:
        extended: dict[int, _Partial] = {}
        for cost, before, frontier, adjacent, trail in partials:
            for vertex in _candidates(neighbours, frontier, adjacent or everything ^ before):
                placed = before | 1 << vertex
                if placed in extended and extended[placed].cost <= cost + _size(extended[placed].frontier):
                    continue
                unplaced, remaining = everything ^ placed, frontier | 1 << vertex
                for other in (vertex, *_members(frontier & neighbours[vertex])):
                    if not neighbours[other] & unplaced:
                        remaining ^= 1 << other
                beyond = ((adjacent if before else 0) | neighbours[vertex]) & unplaced
                extended[placed] = _Partial(
                    cost + _size(remaining), placed, remaining, beyond, (vertex, trail)
                )
        partials = nsmallest(beam, extended.values(), key=_promise)
    return partials[0]


def _candidates(neighbours: Sequence[int], frontier: int, adjacent: int) -> list[int]:
    """The nodes to try next. Around a hub, those beside the frontier's other nodes come first."""
    if not frontier or adjacent.bit_count() <= MOST_CANDIDATES:
        return _members(adjacent, 5 * MOST_CANDIDATES)
    nearest = min((neighbours[vertex] & adjacent for vertex in _members(frontier)), key=int.bit_count)
    return _members(nearest, MOST_CANDIDATES)


def _size(frontier: int) -> float:
    return float(GROWTH ** min(frontier.bit_count(), 200))


def _promise(partial: _Partial) -> tuple[int, float]:
    """A frontier with few nodes beyond it is about to shrink."""
    width = partial.frontier.bit_count()
    # The many neighbours of a hub must not keep it out of the order.
    return 2 * width + min(partial.adjacent.bit_count(), 2 * width + 2), partial.cost
