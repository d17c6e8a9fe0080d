"""An order of a graph's nodes that keeps few of them half finished at a time."""

from __future__ import annotations

from collections.abc import Sequence

from relc.compiler.passes.circuit import Graph


def narrow_node_order(graph: Graph) -> list[int]:
    neighbours: list[set[int]] = [set() for _ in range(graph.node_count)]
    for link in graph.links:
        neighbours[link.tail].add(link.head)
        neighbours[link.head].add(link.tail)
    starts = sorted(range(graph.node_count), key=lambda vertex: len(neighbours[vertex]))[:8]
    return min(_greedy_order(neighbours, start) for start in starts)[1]


def _greedy_order(neighbours: Sequence[set[int]], start: int) -> tuple[int, list[int]]:
    order, seen = [start], {start}
    for vertex in order:
        for other in sorted(neighbours[vertex] - seen):
            seen.add(other)
            order.append(other)
    order += [v for v in range(len(neighbours)) if v not in seen]
    place = {v: i for i, v in enumerate(order)}
    return sum(max([place[o] for o in neighbours[v]] + [place[v]]) - place[v] for v in order), order


def input_order(graph: Graph, nodes: Sequence[int]) -> list[int]:
    """The graph's inputs as the nodes come: each node itself if it can fail, then its links to earlier ones."""
    place = {vertex: position for position, vertex in enumerate(nodes)}
    keys = [sorted((place[link.tail], place[link.head]), reverse=True) for link in graph.links]
    keys += [[place[vertex], -1] for vertex in graph.failing_nodes]
    return sorted(range(len(keys)), key=keys.__getitem__)
