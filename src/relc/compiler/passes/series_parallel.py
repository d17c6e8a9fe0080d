"""Recognition of series-parallel graphs from a plain list of links, in linear time."""

from __future__ import annotations

from relc.compiler.passes.circuit import Graph
from relc.ir.structures import SeriesParallelGraph


def series_parallel_graph(graph: Graph) -> SeriesParallelGraph | None:
    """The steps that build a biconnected undirected graph, or None if it is not series-parallel."""
    steps: list[tuple[bool, int, int]] = []
    between: list[dict[int, int]] = [{} for _ in range(graph.node_count)]

    def step(in_series: bool, left: int, right: int) -> int:
        steps.append((in_series, left, right))
        return len(graph.links) + len(steps) - 1

    def connect(one: int, other: int, part: int) -> None:
        if other in between[one]:
            part = step(False, between[one][other], part)
        between[one][other] = between[other][one] = part

    for part, link in enumerate(graph.links):
        connect(link.tail, link.head, part)
    # First in, first out: a long chain is then joined pairwise, which keeps the tree of steps shallow.
    queue = list(range(graph.node_count))
    postponed = [False] * graph.node_count
    for vertex in queue:
        if postponed[vertex]:
            postponed[vertex] = False
            queue.append(vertex)
        elif len(between[vertex]) == 2:
            (one, left), (other, right) = between[vertex].items()
            between[vertex].clear()
            del between[one][vertex], between[other][vertex]
            connect(one, other, step(True, left, right))
            postponed[one] = postponed[other] = True
            if not steps[-1][0]:
                queue += (one, other)
    if len(steps) < len(graph.links) - 1:
        return None
    return SeriesParallelGraph(tuple(steps), (1,) * len(graph.links))
