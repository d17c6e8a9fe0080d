"""Biconnected blocks of an undirected multigraph (Hopcroft and Tarjan), without recursion."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence


def biconnected_blocks(edges: Sequence[tuple[int, int]], root: int) -> Iterator[tuple[int, list[int]]]:
    """Each block that the root reaches, as its vertex nearest the root and the positions of its edges.

    A block comes after all those that hang from it. Loops are in no block.
    """
    touching: defaultdict[int, list[int]] = defaultdict(list)
    for position, (one, other) in enumerate(edges):
        touching[one].append(position)
        touching[other].append(position)
    found, lowest = {root: 0}, {root: 0}
    open_edges: list[int] = []
    stack = [(root, -1, 0, iter(touching[root]))]
    while stack:
        vertex, entered_by, first_edge, remaining = stack[-1]
        for position in remaining:
            one, other = edges[position]
            neighbour = one + other - vertex
            if neighbour not in found:
                found[neighbour] = lowest[neighbour] = len(found)
                stack.append((neighbour, position, len(open_edges), iter(touching[neighbour])))
                open_edges.append(position)
                break
            if position != entered_by and found[neighbour] < found[vertex]:
                open_edges.append(position)
                lowest[vertex] = min(lowest[vertex], found[neighbour])
        else:
            stack.pop()
            if stack:
                parent = stack[-1][0]
                if lowest[vertex] >= found[parent]:
                    yield parent, sorted(open_edges[first_edge:])
                    del open_edges[first_edge:]
                else:
                    lowest[parent] = min(lowest[parent], lowest[vertex])
